"""Works out a capture's format from a sample of its bytes."""

from ...errors import FormatError
from . import rasters, streams
from .reading import CONTROL_LOG, RECORDING, Reading

__all__ = ["CONTROL_LOG", "RECORDING", "Reading", "recognise"]


def recognise(sample: bytes, size: int | None, shape: tuple[int, ...] = ()) -> list[Reading]:
    """The readings that fit, best first. More than one means that the sample cannot decide between them.

    `size` is that of the whole capture, and `shape` that of the array that held it. If none fits, FormatError says why.
    """
    if not sample:
        raise FormatError("It is empty. Check that the capture worked.")
    if sample.count(sample[0]) == len(sample):
        what = "all zeros" if not sample[0] else f"all {sample[0]:02X}"
        raise FormatError(
            f"It is {what}, so no module was sending. Check its power and wiring, and that its video is on."
        )
    return streams.recognise(sample) or rasters.recognise(sample, size, shape)
