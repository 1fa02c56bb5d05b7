"""Captures that were saved as text. Each dialect is recognised from a sample, and then read as a stream."""

from ...errors import FormatError
from . import c_arrays, dumps, logs, tables
from .lines import Dialect, blocks_of, encoding_of

__all__ = ["blocks_of", "encoding_of", "recognise"]


def recognise(sample: bytes, all_directions: bool) -> Dialect:
    """`sample` is whole lines of UTF-8. A log gives only its busier direction, unless `all_directions`."""
    dialect = (
        tables.recognise(sample, all_directions)
        or c_arrays.recognise(sample)
        or dumps.recognise(sample)
        or logs.recognise(sample, all_directions)
    )
    if dialect is None:
        raise FormatError(
            "It is text, but not a dump, log or table of hex numbers. Save the bytes in hex or in binary."
        )
    return dialect
