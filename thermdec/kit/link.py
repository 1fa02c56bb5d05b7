"""Requests and replies over a line that may echo, drop, delay or garble them."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Generic

from ..errors import DeviceTimeout
from ..ports.serial import Port
from .framing import Framer, P

_log = logging.getLogger(__name__)

STRAGGLER = 0.05  # seconds in which a packet that follows another arrives; FTDI adapters add gaps of 16 ms
_LONGEST_DRAIN = 0.02  # on a line that carries video there is always more
_DEAD_AFTER = 2  # different requests without a reply, at the start of a survey


def _in_hex(packet: bytes) -> str:
    return packet[:80].hex(" ").upper() + (f" ... ({len(packet)} bytes)" if len(packet) > 80 else "")


@dataclass
class Survey:
    """How a run of queries has fared."""

    answered: bool = False
    unanswered: dict[bytes, DeviceTimeout] = field(default_factory=dict)

    def check(self, packet: bytes) -> None:
        """Raise at once if it is known that no reply would come."""
        if packet in self.unanswered:
            raise self.unanswered[packet]
        if len(self.unanswered) >= _DEAD_AFTER:
            self.require_an_answer()

    def require_an_answer(self) -> None:
        if self.unanswered and not self.answered:
            raise next(iter(self.unanswered.values()))


class Link(Generic[P]):
    """No packet has a serial number, so a late reply is kept from the next request by waiting it out."""

    def __init__(self, port: Port, framer: Framer[P], timeout: float, causes: str) -> None:
        self.port, self.timeout, self._framer, self._causes = port, timeout, framer, causes
        self.lock = threading.RLock()
        """Held for a request, and by a procedure for as long as its requests belong together."""
        self.is_video: Callable[[P], bool] = lambda _: False
        self.on_stray: Callable[[P], None] = lambda _: None
        """Called with each packet that nothing was waiting for."""
        self._arrived: deque[P] = deque()
        self._reply_owed_until: float | None = None
        self._sent_by = self._last_paced = 0.0
        self._bytes_heard = 0
        self._survey: Survey | None = None

    @contextmanager
    def survey(self) -> Iterator[Survey]:
        """For many queries that go on after one fails: none is waited for twice, and a dead line is soon given up."""
        with self.lock:
            outer = self._survey
            self._survey = outer or Survey()
            try:
                yield self._survey
            finally:
                self._survey = outer

    def send(self, packet: bytes, keep_arrived: bool = False) -> None:
        """Discard what has arrived, unless told to keep it, and write."""
        with self.lock:
            if not keep_arrived:
                self._discard_arrived()
            self._framer.echo, self._bytes_heard = packet, 0
            _log.debug("> %s", _in_hex(packet))
            self._sent_by = time.monotonic() + 10 * len(packet) / self.port.baudrate
            self.port.write(packet)

    def receive(self, wanted: Callable[[P], bool], seconds: float) -> P | None:
        """The first `wanted` packet to arrive in this time."""
        deadline = max(time.monotonic(), self._sent_by) + seconds
        while True:
            expired = time.monotonic() >= deadline
            if not self._arrived:
                self._read(wait=not expired)
            while self._arrived:
                if wanted(packet := self._arrived.popleft()):
                    return packet
                self.on_stray(packet)
            if expired:
                return None

    def wait(self, seconds: float) -> None:
        self.receive(lambda _: False, seconds)

    def ask(
        self,
        packet: bytes,
        wanted: Callable[[P], bool],
        what: str,
        tries: int,
        *,
        patience: int = 1,
        urgent: bool = False,
        pace: float = 0,
    ) -> P:
        """Send until a `wanted` reply comes within `patience` timeouts. Only what is safe to repeat gets more tries.

        An `urgent` request does not wait for late replies. One with a `pace` is sent that long after the last such.
        """
        seconds = patience * self.timeout
        with self.lock:
            if survey := self._survey:
                survey.check(packet)
            owed_until = self._reply_owed_until
            if owed_until and not urgent:
                self.wait(owed_until - time.monotonic())
            for attempt in range(tries):
                if pace:
                    time.sleep(max(self._last_paced + pace - time.monotonic(), 0))
                    self._last_paced = time.monotonic()
                self._reply_owed_until = time.monotonic() + seconds + self.timeout
                self.send(packet)
                reply = self.receive(wanted, seconds)
                if reply is None:
                    continue
                # A module answers in order. If an older reply was slower still, the last one is this request's.
                while owed_until and time.monotonic() < self._sent_by + seconds:
                    if (later := self.receive(wanted, STRAGGLER)) is None:
                        break
                    reply = later
                if not attempt and not (owed_until and urgent):
                    self._reply_owed_until = None
                if survey:
                    survey.answered = True
                return reply
            if survey:
                survey.unanswered[packet] = self.silence(what, patience)
            raise self.silence(what, patience)

    def silence(self, what: str, patience: int) -> DeviceTimeout:
        heard = f"{self._bytes_heard:,} bytes came, but no reply" if self._bytes_heard else "Nothing came"
        return DeviceTimeout(
            f"No reply to {what} on {self.port.name} within {patience * self.timeout:g} s. {heard}. Check the "
            f"module's power, that TX and RX are crossed and ground is joined, and the baud rate "
            f"({self.port.baudrate:,}). {self._causes}"
        )

    def _discard_arrived(self) -> None:
        deadline = time.monotonic() + _LONGEST_DRAIN
        while self._read(wait=False) and time.monotonic() < deadline:
            pass
        while self._arrived:
            self.on_stray(self._arrived.popleft())
        self._framer.reset()

    def _read(self, wait: bool) -> bool:
        data = self.port.read(wait)
        self._bytes_heard += len(data)
        for packet, its_bytes in self._framer.feed(data) if data else ():
            if not self.is_video(packet):
                _log.debug("< %s", _in_hex(its_bytes))
                self._arrived.append(packet)
        return bool(data)
