"""A table of decimal numbers, with a line for each row of pixels and an empty line between frames."""

import re
import warnings
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import LONGEST_SIDE
from .lines import Block

_NUMBER = re.compile(rb"[-+]?(?:(?:0|[1-9]\d{0,9})(?:\.\d*(?:[eE][-+]?\d+)?)?|nan|inf)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(rb'\d,\d{1,20}"?[;\t]"?-?\d|"-?\d{1,9},\d\d?"')
_SEPARATORS = bytes.maketrans(b';"[]', b"    ")
_JUDGED_LINES, _LONGEST_TITLE = 3000, 50
_NARROW = 32  # columns: many lines this short are a list that was wrapped, and no image
_LARGEST_IMAGE = 1 << 21  # numbers


class _Row(NamedTuple):
    number: int
    cells: list[bytes]
    is_numbers: bool


def _cells(line: bytes, comma: bytes) -> list[bytes]:
    return line.partition(b"#")[0].replace(b",", comma).translate(_SEPARATORS).split()


def _counts_up(cells: list[bytes]) -> bool:
    """As the numbers of rows or columns do."""
    return any(cells == [b"%d" % (first + n) for n in range(len(cells))] for first in (0, 1))


def recognise(sample: bytes) -> "Grid | None":
    """Hex numbers would have letters or leading zeros among them."""
    comma = b"." if _DECIMAL_COMMA.search(sample) else b" "
    lines = sample.split(b"\n")[:_JUDGED_LINES]
    every = ((number, _cells(line, comma)) for number, line in enumerate(lines, 1))
    rows = [_Row(number, cells, all(map(_NUMBER.fullmatch, set(cells)))) for number, cells in every if cells]
    lengths = sorted(len(row.cells) for row in rows if row.is_numbers)
    if not lengths:
        return None
    columns = lengths[len(lengths) // 2]
    start = next(n for n, row in enumerate(rows) if row.is_numbers and len(row.cells) >= columns)
    title, rows = rows[:start], rows[start:]
    if start > _LONGEST_TITLE or 100 * sum(not row.is_numbers for row in rows) > max(len(rows), 100 * (columns > 32)):
        return None
    if title and (columns == len(rows) == 1 or 1 < columns < 16 or b"{" in sample or b"=" in lines[rows[0].number - 2]):
        return None  # an analyser's table, or source code
    if columns == 1 and any(b"=" in b"".join(row.cells) for row in title):
        return None  # a memory file, which names its radix

    # pandas and spreadsheets number the columns, and often the rows.
    has_header = bool(title) and len(title[-1].cells) >= columns - 1 > 0
    if len(rows) > 2 and columns >= 16 and _counts_up(rows[0].cells) and rows[1].is_numbers:
        steps = np.diff(np.array(list(map(float, rows[1].cells))))
        if len(set(steps)) > 1 and not has_header:
            warnings.warn("The first row of the table counts up, so it is taken for a header.", stacklevel=2)
            has_header, rows = True, rows[1:]
    has_index = has_header and len(rows) > 1 and _counts_up([row.cells[0] for row in rows[:16]])
    spacing = rows[1].number - rows[0].number if len(rows) > 2 else 1
    is_spaced = len(rows) > 2 and rows[2].number - rows[1].number == spacing
    return Grid(rows[0].number, comma, has_index, spacing if is_spaced else 1)


@dataclass
class Grid:
    first_line: int
    comma: bytes  # what one stands for
    has_index: bool
    spacing: int  # lines from one row to the next: more than that ends a frame

    def read(self, blocks: Iterable[Block]) -> Iterator[NDArray[Any]]:
        """Images, or runs of numbers once there are too many for an image."""
        values = array("d")
        columns = last_line = 0
        is_run = is_short = has_long_lines = False
        for block in blocks:
            at = 0
            for number, line in enumerate(block.text.split(b"\n"), block.first_line):
                cells = _cells(line, self.comma)[self.has_index :] if number >= self.first_line else []
                if cells:
                    if number - last_line > self.spacing and values:
                        yield _piece(values, columns, is_run)
                        values, columns, is_short = array("d"), 0, False
                    if at + len(line) == len(block.text):  # the line is so long that it comes in parts
                        is_run = has_long_lines = True
                    columns = columns or len(cells)
                    if not has_long_lines and (is_short or len(cells) > columns):
                        raise block.fault(at, f"follows a row of another length, where rows have {columns:,} numbers")
                    is_short = len(cells) < columns
                    last_line = number
                    try:
                        values.extend(map(float, cells))
                    except ValueError:
                        raise block.fault(at, "holds what is no decimal number") from None
                at += len(line) + 1
            if len(values) > _LARGEST_IMAGE:
                is_run = True
                yield _piece(values, columns, is_run)
                values = array("d")
        if values:
            yield _piece(values, columns, is_run)


def _piece(values: "array[float]", columns: int, is_run: bool) -> NDArray[Any]:
    rows, rest = divmod(len(values), columns)
    is_wrapped = columns <= _NARROW and rows > 16 * columns
    is_image = not (is_run or rest or is_wrapped) and min(rows, columns) > 1 and max(rows, columns) <= LONGEST_SIDE
    return np.frombuffer(values).reshape((rows, columns) if is_image else -1)
