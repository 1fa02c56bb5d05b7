"""The output of xxd, hexdump and od: each line has an offset, and * stands for repeated lines."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from .lines import Block, Dialect

_LINE = re.compile(rb"^([0-9a-fA-F]{4,16})(:\s+|\s+)((?:[0-9a-fA-F]{2,64} {0,2})+)(.*)$")
_PIECE = 1 << 20
_LONGEST_REPEAT = 1 << 32


def recognise(sample: bytes) -> Dialect | None:
    lines = [line for line in sample.split(b"\n") if line.strip()][:400]
    matches = [_LINE.match(line) for line in lines]
    pairs = [(first, second) for first, second in pairwise(matches) if first and second]
    for radix in sorted((16, 8), key=lambda radix: -sum(bool(_bytes_in_a_line(*pair, radix, False)) for pair in pairs)):
        for (first, second), repeats in zip(pairwise(matches), [line == b"*" for line in lines[1:]], strict=True):
            if first and (count := _bytes_in_a_line(first, second, radix, repeats)):
                return _dialect(first, count, radix, [match for match in matches if match])
    return None


def _bytes_in_a_line(first: re.Match[bytes], second: re.Match[bytes] | None, radix: int, repeats: bool) -> int:
    """As the next offset shows; 0 if it is no offset."""
    digits = len(b"".join(first[3].split()))
    if repeats and len(first[1]) >= 6:
        return min(digits // 2, 16)
    is_apart = b":" in first[2] or len(first[1]) > len(first[3].split()[0])  # an offset is not like the words after it
    if not second or not is_apart or (radix == 8 and re.search(rb"[89a-fA-F]", first[1] + second[1])):
        return 0
    count = int(second[1], radix) - int(first[1], radix)
    return count if 4 <= count <= digits // 2 and (first[4] or digits <= 3 * count) else 0


def _dialect(first: re.Match[bytes], count: int, radix: int, matches: list[re.Match[bytes]]) -> Dialect:
    ends = [digit.end() for digit in re.finditer(rb"\S", first[3])]
    columns = slice(first.start(3), first.start(3) + ends[2 * count - 1])
    group = len(first[3].split()[0]) // 2
    # hexdump and od print words. xxd prints bytes in groups, or with -e words, which its text column gives away.
    is_words = group in (2, 4) and (b":" not in first[2] or _text_shows_words(matches, columns, group))
    read = partial(_read, columns, len(first[1]), radix, group if is_words else 1)
    return Dialect("a hex dump with offsets", read)


def _text_shows_words(matches: list[re.Match[bytes]], columns: slice, group: int) -> bool:
    votes = 0
    for match in matches:
        digits, shown = b"".join(match[0][columns].split()), match[0][columns.stop :]
        if re.fullmatch(rb"(?:[0-9a-fA-F]{%d})+" % (2 * group), digits):
            data = bytes.fromhex(digits.decode())
            for order, vote in ((data, -1), (_reversed(data, group), 1)):
                votes += vote * shown.endswith(re.sub(rb"[^ -~]", b".", order))
    return votes > 0


def _reversed(data: bytes, group: int) -> bytes:
    whole = len(data) // group * group
    return np.frombuffer(data[:whole], f"u{group}").byteswap().tobytes() + data[whole:][::-1]


def _read(columns: slice, digits: int, radix: int, group: int, blocks: Iterable[Block]) -> Iterator[bytes]:
    due, last, repeating = None, b"", False
    parts: list[bytes] = []
    for block in blocks:
        for number, line in enumerate(block.whole_lines().split(b"\n"), block.first_line):
            try:
                has_grown = line[digits : digits + 1] not in b": "  # a long file's offsets gain digits
                extra = len(line.partition(b" ")[0].rstrip(b":")) - digits if has_grown else 0
                offset = int(line[: digits + extra], radix)
                data = bytes.fromhex(line[columns.start + extra : columns.stop + extra].decode())
            except ValueError:
                repeating = repeating or line.strip() == b"*"
                if due is None or not _LINE.match(line):  # a title or a prompt; if it was data, the next offset shows
                    continue
                raise block.fault(block.offset_of(number), "is not in hex") from None
            if due is not None and offset != due:
                if repeating and last and 0 < offset - due <= _LONGEST_REPEAT:
                    yield b"".join(parts)
                    parts, piece = [], last * (_PIECE // len(last))
                    yield from (piece[: offset - at] for at in range(due, offset, len(piece)))
                elif data or not 0 < due - offset < group:  # hexdump fills its last word up, then gives the length
                    raise block.fault(block.offset_of(number), f"does not follow offset {due:#x}: lines are missing")
                elif parts:
                    parts[-1] = parts[-1][: offset - due]
            if data or due is not None:
                last = data if group == 1 else _reversed(data, group)
                parts.append(last)
                due, repeating = offset + len(data), False
        yield b"".join(parts[:-1])
        del parts[:-1]  # the next line may give a length that shortens the last
    yield b"".join(parts)
