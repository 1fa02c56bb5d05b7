"""What playback needs of a ROS 2 bag, whichever way it is stored: its topics, and their messages in order."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import NamedTuple

from ..errors import FormatError
from ..formats.layout import LARGEST_FRAME
from . import ros, ros_image

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Entry(NamedTuple):
    """A message."""

    topic: str
    number: int
    """How many messages of the counted topic come before it, lost ones included."""
    log_time: int
    data: memoryview


class Gap(NamedTuple):
    """A place where messages are missing."""

    warning: str


class End(NamedTuple):
    number: int
    """How many messages of the counted topic there were, lost ones included."""


class Selection(NamedTuple):
    """The topics that frames are made of."""

    counted: str
    """It has one message a frame."""
    images: tuple[str, ...] = ()
    """Where a recording keeps its planes. In a plain bag, the counted messages are the images."""


class Bag(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
        self.types: dict[str, str] = {}
        """The type of each topic that is known so far."""
        self.knows_all_topics = False
        self.fps: float | None = None
        """The rate of frames that were recorded without timestamps."""

    @abstractmethod
    def read(self, selection: Selection, start: int) -> Iterator[Entry | Gap | End]:
        """What frames before `start` are made of may be left out."""

    @abstractmethod
    def count(self, selection: Selection) -> int | None:
        """None for a pipe."""

    def choices(self) -> dict[str, Selection]:
        """Each recording, and each image topic that is not part of one."""
        images = [topic for topic, kind in self.types.items() if kind == ros_image.TYPE]
        choices = {topic: Selection(topic) for topic in images}
        for topic, kind in self.types.items():
            name = topic.removesuffix(ros.FRAME)
            planes = name + ros.RAW, name + ros.PICTURE
            if kind == ros.STRING_TYPE and name != topic and any(plane in images for plane in planes):
                choices = {other: choice for other, choice in choices.items() if other not in planes}
                choices[name] = Selection(topic, planes)
        return choices

    def find(self, topic: str) -> Selection | None:
        """A recording by its topic, or any image topic, with or without the first slash."""
        everything = {name: Selection(name) for name, kind in self.types.items() if kind == ros_image.TYPE}
        everything |= self.choices()
        return everything.get(topic) or everything.get("/" + topic)

    def select(self, topic: str | None) -> Selection:
        choices = self.choices()
        if not choices:
            raise FormatError(f"{self.name} has no topic of ROS 2's {ros_image.TYPE}. Read it with rosbags or mcap.")
        if topic is None and len(choices) == 1:
            return next(iter(choices.values()))
        if topic is not None and (selection := self.find(topic)):
            return selection
        problem = "several image topics" if topic is None else f"no image topic {topic!r}"
        raise FormatError(f"{self.name} has {problem}. {how_to_choose(choices)}")


def how_to_choose(topics: Collection[str]) -> str:
    names = ", ".join(f"{topic!r:.200}" for topic in sorted(topics)[:20])
    return f"Give topic= (--topic; to the record command, --source-topic), one of {names}."


def uncompressed(entry: Entry) -> Entry:
    """ROS 2 can compress each message by itself. Raises ValueError if that is damaged."""
    if entry.data[: len(_ZSTD_MAGIC)] != _ZSTD_MAGIC:
        return entry
    import zstandard

    try:
        with zstandard.ZstdDecompressor().stream_reader(entry.data) as reader:
            data = bytearray()
            while len(data) <= LARGEST_FRAME and (piece := reader.read(1 << 20)):
                data += piece
    except zstandard.ZstdError as error:
        raise ValueError(error) from error
    return entry._replace(data=memoryview(data))


def type_named(name: str) -> str:
    """Tools differ on the "msg" in the middle."""
    return name if "/msg/" in name else name.replace("/", "/msg/", 1)
