"""Hex numbers in lines: a terminal's log, a $readmemh file, a list of words, a decoder's annotations."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from thermdec_ext.hex import Tokenizer

from ...errors import FormatError
from .lines import Block, Dialect

_MARK = r"(?:\b(?:[RT]XD?|MISO|MOSI|sen[dt]|recv|received|read|write|in|out|[RTSW])\b|[-=]*>+|<+[-=]*|←|→|发|收)"
_BEFORE_NUMBERS = {
    "date": r"\d{4}[-/.]\d\d[-/.]\d\d[T\s]|\d\d?[/.]\d\d?[/.]\d{2,4}\s",
    "time": r"\d\d?:\d\d:\d\d(?:[.,:]\d{3,}|\.\d+)?Z?(?:\s[AP]M)?(?!\w|:\w)",
    "seconds": r"\+?\d+\.\d+(?:\s?m?s\b)?",
    "sample numbers": r"\d+-\d+\s(?=[a-z]*[g-z])|\d{9,}\s",
    "brackets": r"\[[^\]\n]{0,60}\]|\([^)\n]{0,60}\)",
    "label": r"(?=[a-z0-9]*[g-z])[a-z][\w -]{0,24}(?:\([^)\n]{0,20}\))?:",
    "direction": f"{_MARK}|◆|◇",
}
_PREFIX = re.compile(rf"(?:\s*(?:{'|'.join(_BEFORE_NUMBERS.values())})[\s:,;|]*)+".encode(), re.IGNORECASE)
_DIRECTION = re.compile(_MARK.encode(), re.IGNORECASE)
_COMMENT = re.compile(rb"(?://|#).*|/\*(?:(?!/\*).)*?\*/")
_FIRST_RUN = 1 << 10
_SEPARATORS = b",;:-|"
_TOKEN = re.compile(rb"(?:0[xX]|\\x)?([0-9a-fA-F][0-9a-fA-F_]*)")
_WORD = re.compile(rb"(?<![0-9A-Za-z])(?![0-9a-fA-FxXzZ]+\b)[A-Za-z]{3,}\b")
_CHANNEL = rb"[a-z][a-z0-9_]{1,20}-\d{1,2}:"  # as sigrok-cli names a decoder
_ADDRESS = re.compile(rb"\s*@([0-9a-fA-F]+)")


def _split(line: bytes) -> tuple[bytes, bytes]:
    """What stands before the numbers, and the numbers."""
    prefix = _PREFIX.match(line)
    return (prefix[0], line[prefix.end() :]) if prefix else (b"", line)


def _direction(prefix: bytes) -> bytes:
    return b" ".join(_DIRECTION.findall(prefix)).lower()


def _look(prefix: bytes) -> bytes:
    return re.sub(rb"\d+|\s", b"", prefix)


class _Line(NamedTuple):
    number: int
    prefix: bytes
    numbers: bytes
    tokens: list[bytes]  # the digits of each number


def recognise(sample: bytes, all_directions: bool) -> Dialect | None:
    lines = _lines_of_numbers(sample)
    if not lines:
        return None
    tokens = [token for line in lines for token in line.tokens]
    widths = Counter(map(len, tokens))
    digits = max(size for size, count in widths.items() if 10 * count >= max(widths.values()))
    has_letters = any(re.search(rb"[a-fA-FxX]", line.numbers) for line in lines[len(lines) // 20 :])
    if not has_letters and (len(set(tokens)) > 40 or digits in (1, 3, 5)):
        raise FormatError("Its numbers look decimal. Save them in hex, or as a .npy array.")
    is_runs = digits > 8 or (len(widths) > 4 and digits > 4)
    width = 1 if digits <= 2 or is_runs else 2 if digits <= 4 else 4

    # A title can look like data, so the data starts with the first line that looks like the bulk of it.
    looks = Counter(_look(line.prefix) for line in lines)
    usual = [line for line in lines if 10 * looks[_look(line.prefix)] >= len(lines) or _direction(line.prefix)]
    first = next((line for line in usual if _direction(line.prefix) or _is_like(line.tokens, digits, widths)), lines[0])
    lines = lines[lines.index(first) :]

    separators = bytes(set(b"".join(line.numbers for line in lines)) & set(_SEPARATORS) | set(b","))
    has_prefixes, direction = any(line.prefix for line in lines), None if all_directions else _busiest(lines)
    title = sample.split(b"\n", first.number)[: first.number]
    start = next((number for number, line in enumerate(title, 1) if _ADDRESS.match(line)), first.number)
    channel = None if all_directions else re.match(_CHANNEL, first.prefix)
    log = _Log(Tokenizer(width, separators), width, start, has_prefixes, direction, channel[0] if channel else None)
    return Dialect("hex bytes" if width == 1 else f"{8 * width}-bit words in hex", log.read, width)


def _lines_of_numbers(sample: bytes) -> list[_Line]:
    """None of them, if they are a small part of the text."""
    any_width = Tokenizer(4, _SEPARATORS), Tokenizer(1, _SEPARATORS)
    every, lines = _COMMENT.sub(b"", sample).split(b"\n")[:3000], []
    for number, line in enumerate(every, 1):
        prefix, rest = _split(_ADDRESS.sub(b"", line))
        if (tokens := _TOKEN.findall(rest)) and any(reader.read(rest, 0)[1] == len(rest) for reader in any_width):
            lines.append(_Line(number, prefix, rest, [token.replace(b"_", b"") for token in tokens]))
    return lines if 16 * sum(len(line.prefix + line.numbers) for line in lines) >= sum(map(len, every)) else []


def _busiest(lines: list[_Line]) -> bytes:
    traffic: Counter[bytes] = Counter()
    direction = b""
    for line in lines:
        direction = _direction(line.prefix) or direction
        traffic[direction] += len(line.numbers)
    return traffic.most_common(1)[0][0]


def _is_like(tokens: list[bytes], digits: int, widths: Counter[int]) -> bool:
    return (
        digits > 8
        or all(10 * widths[len(token)] >= widths[digits] or len(token) <= digits == 2 for token in tokens[:2])
        or len(widths) > 2
    )


@dataclass
class _Log:
    tokenizer: Tokenizer
    width: int
    first_line: int
    has_prefixes: bool
    direction: bytes | None  # the one to keep
    channel: bytes | None

    def read(self, blocks: Iterable[Block]) -> Iterator[bytes]:
        self._is_wanted, self._size = self.direction in (None, b""), 0
        self._prefixes = {True: b"", False: b""}  # the last one with a direction that is wanted, and that is not
        self._origin: int | None = None
        for block in blocks:
            if b"/" in block.text or b"#" in block.text:
                block = Block(_COMMENT.sub(b"", block.text), block.first_line)
            if self.channel and (other := re.search(rb"\n(?!%b)%b" % (self.channel, _CHANNEL), b"\n" + block.text)):
                raise block.fault(other.start(), "is from a second decoder, whose bytes would be mixed in")
            yield b"".join(self._read_lines(block, block.offset_of(self.first_line)))

    def _read_lines(self, block: Block, at: int) -> Iterator[bytes]:
        """As far as lines are like those before them, they are read at once, in runs that grow."""
        text, window = block.text, _FIRST_RUN
        while at < len(text):
            if self._prefixes[True] or not self.has_prefixes:
                run = text[at : text.find(b"\n", at + window) + 1 or None]
                data, stop = self.tokenizer.read(run, 0, self._prefixes[True], self._prefixes[False])
                yield data
                if stop and self.has_prefixes:
                    self._pass_prefix(run[run.rfind(b"\n", 0, stop - 1) + 1 : stop])
                at, self._size = at + stop, self._size + len(data)
                window = 4 * window if stop == len(run) else _FIRST_RUN
                if stop == len(run):
                    continue
            end = text.find(b"\n", at) + 1 or len(text)
            data, at = self._read_line(block, at, text[at:end]), end
            if self._is_wanted:
                self._size += len(data)
                yield data

    def _pass_prefix(self, line: bytes) -> int:
        """Where it ends. A line with no direction goes on in that of the line before."""
        prefix, _ = _split(line)
        if direction := _direction(prefix):
            self._is_wanted = self.direction in (None, direction)
        if prefix.endswith((b" ", b"\t")) and (direction or (self._is_wanted and not self.direction)):
            self._prefixes[self._is_wanted] = prefix
        return len(prefix)

    def _read_line(self, block: Block, at: int, line: bytes) -> bytes:
        start = self._pass_prefix(line) if self.has_prefixes else 0
        if address := _ADDRESS.match(line):
            origin = self.width * int(address[1], 16) - self._size
            if self._origin not in (None, origin):
                raise block.fault(at, "jumps to another address, which leaves a hole in the video")
            start, self._origin = address.end(), origin
        data, stop = self.tokenizer.read(line, start)
        if stop == len(line):
            return data
        words, numbers = _WORD.findall(line, start), re.findall(rb"\b[0-9a-fA-F]{2,}\b", line[start:])
        if 2 * len(words) < len(numbers) or (not words and re.search(rb"\w", line[start:])):
            raise block.fault(at, "holds what is no hex number")
        return b""  # a remark, such as "Port closed" or "Stop bit"
