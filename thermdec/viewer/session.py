"""The source behind the page: its latest frame, playback, snapshots and recording."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from ..capture.reader import Reader
from ..errors import SettingError, ThermdecError
from ..frame import USUAL_FPS, Frame
from ..imaging.calibration import Calibration
from ..kit.camera import Camera
from ..storage.recorder import Recorder, record
from ..storage.writers import write_png
from .controls import Controls

_LONGEST_PAUSE = 1.0  # seconds between two frames of a file


class Session:
    """A thread takes every frame, whether or not a browser is looking."""

    def __init__(
        self,
        name: str,
        open_at: Callable[[int], Reader],
        folder: Path,
        calibration: Calibration | None,
        camera: Camera[Any] | None,
    ) -> None:
        self.name, self.calibration, self._open_at, self._folder = name, calibration, open_at, folder
        self._reader = open_at(0)
        self.is_file = name != "-" and self._reader.progress[1] is not None
        camera = camera or self._reader.camera
        self.controls = Controls(camera, follows_format=camera is self._reader.camera) if camera else None
        self.files: dict[str, Path] = {}
        """What this session has saved, which is all that may be downloaded."""
        self._frame: Frame | None = None
        self._serial = 0  # counts the frames shown, so that a browser can wait for the next
        self._position, self._steps, self._paused, self._ended, self._closing = -1, 0, False, False, False
        self._notice = ""
        self._times: deque[float] = deque(maxlen=30)
        self._changed, self._recording = threading.Condition(), threading.Lock()
        self._recorder: Recorder | None = None
        self._thread = threading.Thread(target=self._run, name="thermdec viewer", daemon=True)
        self._thread.start()

    def latest(self, after: int = -1, seconds: float = 0) -> tuple[int, Frame | None]:
        """The serial number and the newest frame, once it is another than `after` or the time is up."""
        with self._changed:
            self._changed.wait_for(lambda: self._serial != after or self._closing, seconds)
            return self._serial, self._frame

    def status(self) -> dict[str, Any]:
        times, recorder = list(self._times), self._recorder
        flowing = len(times) > 1 and time.monotonic() - times[-1] < 2 and not self._paused
        return {
            "fps": (len(times) - 1) / (times[-1] - times[0]) if flowing else 0,
            "dropped": self._reader.stats.dropped_frames,
            "paused": self._paused or self._ended,
            "recorded": recorder.frames if recorder else None,
            "notice": self._notice or ("" if flowing or self.is_file else "Waiting for frames."),
        }

    def play(self, playing: bool, step: int = 0) -> None:
        if not self.is_file:
            raise SettingError("A live source cannot be paused or stepped.")
        with self._changed:
            self._paused = not playing
            self._steps += -self._position if playing and self._ended else step  # from the end, play starts again
            self._ended = self._ended and not playing
            self._changed.notify_all()

    def snapshot(self, picture: Callable[[Frame], Any]) -> list[str]:
        """Save the frame as it is shown, and without loss."""
        _, frame = self.latest()
        if frame is None:
            raise SettingError("There is no frame yet.")
        recording = self._new_path("snapshot")
        record([frame], recording)
        write_png(shown := recording.with_suffix(".png"), picture(frame))
        return self._offer(shown, recording)

    def record(self, on: bool) -> list[str]:
        """Returns the file once it is finished."""
        with self._recording:
            if on:
                self._recorder = self._recorder or Recorder(self._new_path("recording"), fps=self._fps)
                self._notice = ""
                return []
            recorder, self._recorder = self._recorder, None
        if recorder is None:
            return []
        recorder.close()
        return self._offer(*recorder.paths)

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._reader.close()
        self._thread.join()
        self._reader.close()  # the thread may just have opened another
        self.record(False)

    @property
    def _fps(self) -> float:
        return self._reader.fps or USUAL_FPS

    def _new_path(self, kind: str) -> Path:
        return self._folder / f"{kind}-{datetime.now():%Y%m%d-%H%M%S-%f}.mcap"

    def _offer(self, *paths: Path) -> list[str]:
        self.files |= {path.name: path for path in paths}
        return [path.name for path in paths]

    def _run(self) -> None:
        while not self._closing:
            try:
                frame = self._next_of_file() if self.is_file else next(self._reader, None)
            except ThermdecError as error:
                frame, self._notice = None, str(error)
            if frame is None:
                self._ended = True
                if not self.is_file:
                    self._notice = self._notice or "The source has ended."
                    return
                continue
            self._write(frame)
            self._times.append(time.monotonic())
            with self._changed:
                self._frame, self._serial = frame, self._serial + 1
                self._changed.notify_all()

    def _next_of_file(self) -> Frame | None:
        with self._changed:
            self._changed.wait_for(lambda: self._closing or self._steps or not (self._paused or self._ended))
            stepping, wanted = bool(self._steps), max(self._position + (self._steps or 1), 0)
            self._steps = 0
        if wanted != self._position + 1:
            self._reader.close()
            self._reader = self._open_at(wanted)
        frame = next(self._reader, None)
        if frame is None:
            return None
        self._position, self._ended = wanted, False
        if self._frame and not stepping:
            now, before = frame.timestamp_ns, self._frame.timestamp_ns
            period = 1 / self._fps if now is None or before is None else min((now - before) / 1e9, _LONGEST_PAUSE)
            with self._changed:
                self._changed.wait_for(lambda: self._closing, self._times[-1] + period - time.monotonic())
        return frame

    def _write(self, frame: Frame) -> None:
        with self._recording:
            try:
                if self._recorder:
                    self._recorder.write(frame)
                return
            except ThermdecError as error:
                self._notice = str(error)
        with suppress(ThermdecError):
            self.record(False)
