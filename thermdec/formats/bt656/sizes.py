"""What size a stream's pictures are believed to have."""

from enum import Enum, auto

from .picture import Picture, Size

# Lost bytes can give two torn pictures the same wrong count of lines, so it takes more of those to change the size.
_TORN_IN_A_ROW = 8


class Verdict(Enum):
    WAIT = auto()  # for the next picture
    DROP = auto()


class Belief:
    """The size of the frames of one stream, or of its fields of one parity."""

    def __init__(self) -> None:
        self.size: Size | None = None
        self._confirmed = False  # by a second picture
        self._rival: Size | None = None
        self._rival_count = 0

    def confirm(self) -> None:
        self._confirmed, self._rival = True, None

    def judge(self, picture: Picture, following: Picture | None, can_wait: bool) -> Size | Verdict:
        """The size to give a picture, in the light of the one `following` it."""
        known, own = self.size, picture.size
        if own == known:
            self.confirm()
            return own
        if following and following.size == own and not (picture.is_cut and following.is_cut):
            return self._believe(own)
        if picture.is_cut:
            return Verdict.WAIT if can_wait else Verdict.DROP
        if known is None and picture.looks_whole:
            return self._believe(own)
        # The first picture may have lost lines itself, so a larger one is likelier to be right.
        outgrown = known is None or (not self._confirmed and own.height > known.height)
        if known and not outgrown and picture.torn and own.width == known.width:
            self._rival_count = self._rival_count + 1 if own == self._rival else 1
            self._rival = own
            return self._believe(own) if self._rival_count >= _TORN_IN_A_ROW else known
        if can_wait:
            return Verdict.WAIT
        if known and (not outgrown or (following and following.size == known)):
            return known
        if following and not following.is_cut and following.size.width == own.width:
            own = max(own, following.size, key=lambda size: size.height)
        return self._believe(own)

    def _believe(self, size: Size) -> Size:
        self.size, self._confirmed, self._rival = size, False, None
        return size
