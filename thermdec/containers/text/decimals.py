"""A table of decimal numbers, with a line for each row of pixels and an empty line between frames."""

import re
import warnings
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import LONGEST_SIDE
from .lines import Block

_NUMBER = re.compile(rb"[-+]?(?:(?:0|[1-9]\d{0,5})(?:\.\d*(?:[eE][-+]?\d+)?)?|nan|inf)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(rb'\d,\d{1,20}"?[;\t]"?-?\d|"-?\d{1,9},\d\d?"')
_SEPARATORS = bytes.maketrans(b';"[]', b"    ")
_JUDGED_LINES, _LONGEST_TITLE = 3000, 50
_FEWEST_COLUMNS = 16  # of an image with a title
_NARROW = 32  # columns: many lines this short are a list that was wrapped, and no image
_LARGEST_IMAGE = 1 << 21  # numbers


class _Row(NamedTuple):
    number: int
    cells: list[bytes]
    is_numbers: bool


def _cells(line: bytes, comma: bytes) -> list[bytes]:
    return line.partition(b"#")[0].replace(b",", comma).translate(_SEPARATORS).split()


def _row(number: int, cells: list[bytes]) -> _Row:
    return _Row(number, cells, all(map(_NUMBER.fullmatch, set(cells))))


def _counts_up(cells: list[bytes]) -> bool:
    """As the numbers of rows or columns do."""
    return any(cells == [b"%d" % (first + n) for n in range(len(cells))] for first in (0, 1))


def recognise(sample: bytes) -> "Grid | None":
    """Hex numbers would have letters or leading zeros among them."""
    comma = b"." if _DECIMAL_COMMA.search(sample) else b" "
    lines = sample.split(b"\n")[:_JUDGED_LINES]
    rows = [_row(number, cells) for number, line in enumerate(lines, 1) if (cells := _cells(line, comma))]
    lengths = sorted(len(row.cells) for row in rows if row.is_numbers)
    if not lengths or b"{" in sample:  # or it is source code
        return None
    columns = lengths[len(lengths) // 2]
    start = next(n for n, row in enumerate(rows) if _is_data(row, columns))
    title, rows = rows[:start], rows[start:]
    # A damaged row is named when it is read. Among wide rows, one is too few to doubt the rest.
    damaged = sum(not row.is_numbers for row in rows)
    if start > _LONGEST_TITLE or damaged > max(len(rows) // 100, columns > _NARROW and len(rows) > 2):
        return None
    if title and (1 < columns < _FEWEST_COLUMNS or columns == len(rows) == 1):  # an analyser's table
        return None

    # pandas and spreadsheets number the columns, and often the rows.
    has_header = bool(title) and len(title[-1].cells) >= columns - 1 > 0
    if not has_header and columns >= _FEWEST_COLUMNS and _starts_with_column_numbers(rows):
        has_header = True
        if len(rows[0].cells) == columns:
            warnings.warn("The first row of the table counts up, so it is taken for a header.", stacklevel=2)
        rows = rows[1:]
    has_index = has_header and len(rows) > 1 and _counts_up([row.cells[0] for row in rows[:16]])
    gaps = {below.number - above.number for above, below in pairwise(rows[:4])}
    return Grid(rows[0].number, comma, has_index, spacing=min(gaps, default=1))


def _is_data(row: _Row, columns: int) -> bool:
    """A damaged first row must not pass for a title."""
    if columns < _FEWEST_COLUMNS:
        return row.is_numbers and len(row.cells) >= columns
    numbers = [cell for cell in row.cells if _NUMBER.fullmatch(cell)]
    return 4 * len(numbers) > 3 * columns and (row.is_numbers or not _counts_up(numbers))


def _starts_with_column_numbers(rows: list[_Row]) -> bool:
    """A test pattern counts up as well, but in every row."""
    if len(rows) < 3 or not _counts_up(rows[0].cells) or not rows[1].is_numbers:
        return False
    return len(rows[0].cells) < len(rows[1].cells) or len(set(np.diff(list(map(float, rows[1].cells))))) > 1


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
            for number, (at, line) in enumerate(block.lines(), block.first_line):
                cells = _cells(line, self.comma)[self.has_index :] if number >= self.first_line else []
                if cells:
                    if number - last_line > self.spacing and len(values) > columns:
                        yield _piece(values, columns, is_run)
                        values, columns, is_short = array("d"), 0, False
                    if at + len(line) == len(block.text):  # the line is so long that it comes in parts
                        is_run = has_long_lines = True
                    columns = columns or len(cells)
                    if not has_long_lines and (is_short or len(cells) > columns):
                        raise block.fault(at, "and the row before it differ in length")
                    is_short = len(cells) < columns
                    last_line = number
                    try:
                        values.extend(map(float, cells))
                    except ValueError:
                        raise block.fault(at, "holds what is no decimal number") from None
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
