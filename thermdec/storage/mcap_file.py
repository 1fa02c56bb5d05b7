"""One MCAP file while it is written."""

import os
import threading
from contextlib import suppress
from pathlib import Path

from mcap.writer import CompressionType, Writer

from . import ros

FLUSH_SECONDS = 0.25
# A cut-off file loses its last chunk, so a chunk holds less than a second of even the slowest video.
_CHUNK_FRAMES, _CHUNK_BYTES = 8, 1 << 20
_INDEX_BYTES = 400  # that a chunk adds to the file, at most


class McapFile:
    """A thread syncs it to disk, so that a slow card holds up no frame."""

    def __init__(self, path: Path, compression: str | None, start_ns: int) -> None:
        self.path, self.start_ns, self._frames = path, start_ns, 0
        self._file = path.open("xb")
        self._writer = Writer(self._file, 1 << 62, CompressionType[(compression or "none").upper()])
        self._writer.start("ros2", "thermdec")
        self._writer.add_metadata(ros.METADATA, {"version": str(ros.VERSION)})
        self._schemas: dict[str, int] = {}
        self._channels: dict[str, int] = {}
        self._channel(ros.FRAME)  # always the first, so that frames can be counted without opening a chunk
        self._waiting_frames = self._waiting_bytes = self._chunks = 0
        self._sync_error: OSError | None = None
        self._closing = threading.Event()
        self._syncer = threading.Thread(target=self._keep_synced, name="thermdec sync", daemon=True)
        self._syncer.start()

    @property
    def size(self) -> int:
        """At most this many bytes, if it were closed now."""
        return self._file.tell() + self._waiting_bytes + (self._chunks + 8) * _INDEX_BYTES

    def add(self, messages: dict[str, bytes | bytearray], time_ns: int) -> None:
        for topic, data in messages.items():
            self._writer.add_message(self._channel(topic), time_ns, data, time_ns, self._frames & 0xFFFF_FFFF)  # type: ignore[arg-type]
            self._waiting_bytes += len(data) + 64
        self._frames += 1
        self._waiting_frames += 1
        if self._waiting_frames >= _CHUNK_FRAMES or self._waiting_bytes >= _CHUNK_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._sync_error:
            raise self._sync_error
        self._chunks += bool(self._waiting_frames)
        self._waiting_frames = self._waiting_bytes = 0
        self._writer.flush()

    def finish(self) -> None:
        self.flush()
        self._writer.finish()
        self._file.flush()
        os.fsync(self._file)

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()
        with suppress(OSError):  # a full disk has been reported already
            self._file.close()

    def _channel(self, topic: str) -> int:
        if topic not in self._channels:
            name, definition = ros.SCHEMAS[topic]
            if name not in self._schemas:
                self._schemas[name] = self._writer.register_schema(name, "ros2msg", definition.encode())
            qos = {"offered_qos_profiles": ""}
            self._channels[topic] = self._writer.register_channel(topic, "cdr", self._schemas[name], qos)
        return self._channels[topic]

    def _keep_synced(self) -> None:
        with suppress(OSError):  # not every system can sync a folder
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        try:
            while not self._closing.wait(FLUSH_SECONDS):
                os.fsync(self._file)
        except OSError as error:
            self._sync_error = error
