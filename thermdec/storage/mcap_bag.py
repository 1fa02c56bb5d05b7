"""A bag in MCAP: as thermdec records it, as another tool has rewritten it, or as ROS 2 records it."""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress

from mcap.records import Channel, MessageIndex, Metadata, Schema, Statistics

from ..errors import FormatError
from ..ports.files import FilePort
from . import ros, ros_image
from .bags import Bag, End, Entry, Gap, Selection, type_named
from .mcap_index import read_summary
from .mcap_records import MAGIC, Chunk, Damage, Message, Walker

# How far to look for further topics in a file that has no summary.
_SURVEY_MESSAGES, _SURVEY_BYTES = 32, 64 << 20

_PAST_THE_END = 1 << 63  # as the frame to start from, it leaves only the counting

_Event = Chunk | MessageIndex | Message | Damage


class _Counter:
    """Numbers the messages of one topic, across chunks that are skipped or lost.

    It is in one of two states:

        in step  each message has the next number
        adrift   after damage or a skipped chunk; the indexes behind the chunks give an estimate

    The next message brings it back in step. Its `sequence` then gives its number, if sequences have matched so far:
    thermdec writes them so, but other tools may not.
    """

    def __init__(self, trusts_sequences: bool) -> None:
        self.next = 0
        self.is_adrift = False
        self._trusts_sequences = trusts_sequences
        self._last = -1
        self._chunk_first = 0

    def start_chunk(self) -> None:
        self._chunk_first = self.next

    def end_chunk(self, count: int) -> None:
        if self.is_adrift:
            self.next = max(self.next, self._chunk_first + count)

    def take(self, sequence: int) -> int | None:
        """None for an old message, which a power cut can leave at the end of a file."""
        if not self.is_adrift:
            self._trusts_sequences &= sequence == self.next
        elif self._trusts_sequences and sequence > self._last:
            self.next = sequence
        elif self._trusts_sequences and self._last > 0:
            return None
        else:
            self._trusts_sequences = False
        self.is_adrift = False
        self._last = self.next
        self.next += 1
        return self._last


class McapBag(Bag):
    def __init__(self, port: FilePort, topic: str | None) -> None:
        super().__init__(port.name)
        self._port = port
        self._schema_types: dict[int, str] = {}
        self._topics: dict[int, str] = {}  # by channel
        self._own_topic = ros.DEFAULT_TOPIC
        self._first_record = len(MAGIC) if port.peek(len(MAGIC)) == MAGIC else 0
        self._read_summary()
        self._events = self._walk()  # a pipe has only this one pass
        self._surveyed: deque[_Event] = deque()
        self._survey(topic)
        if port.size is not None:  # a file is read again from its start
            self._surveyed.clear()
            self._events = iter(())

    def read(self, selection: Selection, start: int) -> Iterator[Entry | Gap | End]:
        counter = _Counter(trusts_sequences=bool(selection.images))
        wanted = selection.counted, *selection.images
        may_skip = False  # not before a message has shown its number
        last_time = None

        def skips(indexes: list[MessageIndex]) -> bool:
            nonlocal last_time
            frames = self._entries(indexes, [selection.counted])
            if not may_skip or counter.next + len(frames) > start:
                return False
            if selection.images and start != _PAST_THE_END:
                if not _are_whole(frames, self._entries(indexes, selection.images), last_time):
                    return False
                last_time = frames[-1][0] if frames else last_time
            counter.is_adrift = True
            return True

        for event in self._rest() if self._port.size is None else self._walk(skips if start else None):
            if isinstance(event, Damage):
                counter.is_adrift = True
                may_skip = False
                yield Gap(self._warning(event))
            elif isinstance(event, Chunk):
                counter.start_chunk()
            elif isinstance(event, MessageIndex):
                if self._topics.get(event.channel_id) == selection.counted:
                    counter.end_chunk(len(event.records))
            elif (topic := self._topics.get(event.channel, "")) in wanted:
                number = counter.take(event.sequence) if topic == selection.counted else counter.next
                may_skip |= topic == selection.counted
                last_time = event.log_time
                if number is not None:
                    yield Entry(topic, number, event.log_time, event.data)
        yield End(counter.next)

    def count(self, selection: Selection) -> int | None:
        if self._port.size is None:
            return None
        position = self._port.position
        try:
            return next(end.number for end in self.read(selection, _PAST_THE_END) if isinstance(end, End))
        finally:
            self._port.seek(position)

    def _read_summary(self) -> None:
        summary = read_summary(self._port)
        for record in sorted(summary, key=lambda record: not isinstance(record, Schema)):
            self._learn(record)
        self.knows_all_topics = bool(self._schema_types and self._topics)
        for counts in (record.channel_message_counts for record in summary if isinstance(record, Statistics)):
            if used := {self._topics.get(channel) for channel, count in counts.items() if count}:
                self.types = {topic: kind for topic, kind in self.types.items() if topic in used}

    def _survey(self, topic: str | None) -> None:
        """Read until it is clear which topics there are. What a pipe gives meanwhile is kept."""
        messages = size = 0
        damage = None
        for event in self._events:
            if self.knows_all_topics:
                return
            if isinstance(event, Damage):
                damage = damage or event
            elif isinstance(event, Message):
                if not self._may_be_wanted(event, topic):
                    continue
                messages += 1
                size += len(event.data)
                event = event._replace(data=memoryview(bytes(event.data)))  # so as not to keep its whole chunk
            elif not (messages or damage):
                continue
            self._surveyed.append(event)
            if messages and isinstance(event, Message):
                found = [self.find(topic)] if topic else list(self.choices().values())
                is_recording = any(selection and selection.images for selection in found)
                if is_recording or (any(found) and (messages >= _SURVEY_MESSAGES or size >= _SURVEY_BYTES)):
                    return
        if damage and not self.choices():
            cause = f"is damaged ({damage.cause})" if damage.cause else "was cut off before its first frame"
            raise FormatError(f"{self.name} is a recording with no whole frame. It {cause}.")

    def _may_be_wanted(self, message: Message, wanted: str | None) -> bool:
        topic = self._topics.get(message.channel, "")
        is_of_a_frame = self.types.get(topic) == ros_image.TYPE or topic.endswith(ros.FRAME)
        return is_of_a_frame and topic.lstrip("/").startswith((wanted or "").lstrip("/"))

    def _rest(self) -> Iterator[_Event]:
        while self._surveyed:
            yield self._surveyed.popleft()
        yield from self._events

    def _walk(self, skips: Callable[[list[MessageIndex]], bool] | None = None) -> Iterator[_Event]:
        """From the start, with the chunks opened, and the descriptions among the records taken in."""
        self._port.seek(self._first_record)
        walker = Walker(self._port)
        for outer in walker:
            if isinstance(outer, Chunk):
                yield outer
                indexes = walker.indexes_of(outer) if skips else []
                if skips and indexes and all(index.channel_id in self._topics for index in indexes) and skips(indexes):
                    continue
            for record in walker.open(outer) if isinstance(outer, Chunk) else [outer]:
                self._learn(record)
                if isinstance(record, Message | MessageIndex | Damage):
                    yield record

    def _learn(self, record: object) -> None:
        if isinstance(record, Message):
            if self._topics.get(record.channel) not in self.types:
                self._guess(record)
        elif isinstance(record, Schema):
            self._schema_types[record.id] = type_named(record.name)
        elif isinstance(record, Channel) and not (self.knows_all_topics and record.id in self._topics):
            self._topics[record.id] = record.topic
            if record.message_encoding != "cdr":
                self.types[record.topic] = ""
            elif record.schema_id in self._schema_types:
                self.types[record.topic] = self._schema_types[record.schema_id]
        elif isinstance(record, Metadata) and record.name == ros.METADATA:
            self._learn_metadata(record.metadata)

    def _learn_metadata(self, metadata: dict[str, str]) -> None:
        version = metadata.get("version", "")
        if version.isdecimal() and version != str(ros.VERSION):
            raise FormatError(
                f"{self.name} has version {version!r}, and this thermdec reads up to {ros.VERSION}. Upgrade thermdec."
            )
        self._own_topic = metadata.get("topic", ros.DEFAULT_TOPIC)
        with suppress(KeyError, ValueError):
            if 0 < float(metadata["fps"]) < math.inf:
                self.fps = float(metadata["fps"])

    def _guess(self, message: Message) -> None:
        """A channel is described only once, perhaps in a chunk that is lost. Its messages still show what it is."""
        kind = ending = ""
        with suppress(ValueError):
            ros.from_message(message.data)
            kind, ending = ros.STRING_TYPE, ros.FRAME
        with suppress(ValueError):
            planes = ros_image.parse(message.data).planes()
            kind, ending = ros_image.TYPE, ros.RAW if "raw" in planes else ros.PICTURE
        if message.channel not in self._topics:
            topic = self._own_topic + ending
            is_free = kind and topic not in self._topics.values()
            self._topics[message.channel] = topic if is_free else f"channel {message.channel}"
        self.types[self._topics[message.channel]] = kind

    def _entries(self, indexes: list[MessageIndex], topics: Collection[str]) -> list[tuple[int, int]]:
        """The time and offset of each message of these topics."""
        return [entry for index in indexes if self._topics[index.channel_id] in topics for entry in index.records]

    def _warning(self, damage: Damage) -> str:
        if damage.cause:
            return f"{self.name} is damaged at byte {damage.position:,} ({damage.cause}). Frames there are left out."
        return (
            f"{self.name} was cut off or is damaged at byte {damage.position:,}, or is still being written. "
            "The frames before that point are whole."
        )


def _are_whole(frames: list[tuple[int, int]], images: list[tuple[int, int]], time_before: int | None) -> bool:
    """Whether a chunk can be skipped without parting a frame from its images, which other tools' chunks do."""
    times = {time for time, _ in frames}
    ends_with_a_frame = all(offset < frames[-1][1] for _, offset in images) if frames else True
    are_distinct = len(times) == len(frames) and time_before not in times
    return times == {time for time, _ in images} and are_distinct and ends_with_a_frame
