"""What a capture was saved in, known by its content and read as a stream: to its bytes, or to an array of numbers."""

import re
from collections.abc import Callable, Iterator

from ..errors import FormatError
from ..ports.files import FilePort, naming
from . import archives, npy, pictures, text
from .arrays import Array

__all__ = ["Array", "unwrap"]

_MOST_LAYERS = 4
_HEAD = 512  # bytes, which hold every signature
_Open = Callable[[FilePort], Iterator[bytes] | Array]

# How a file starts, what it then is, and how to open it.
_CONTAINERS: list[tuple[bytes, str, _Open]] = [
    (rb"\x1f\x8b\x08[\0-\x1f]", "gzip", archives.gzip),
    (rb"\xfd7zXZ\0", "xz", archives.xz),
    (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", "bzip2", archives.bzip2),
    (rb"\x28\xb5\x2f\xfd", "zstd", archives.zstd),
    (rb"\x04\x22\x4d\x18", "lz4", archives.lz4),
    (rb"PK\x03\x04|PK\x05\x06\0\0\0\0", "a zip archive", archives.zip_member),
    (rb".{257}ustar(\x0000|  \0)", "a tar archive", archives.tar_member),
    (rb"\x93NUMPY", "a .npy array", npy.read),
    (rb"\x89PNG\r\n\x1a\n", "a PNG picture", pictures.png),
    (rb"II\*\0|MM\0\*|II\+\0\x08\0|MM\0\+\0\x08", "a TIFF picture", pictures.tiff),
    (rb"P[25]\s+(#[^\n]*(\n\s*|\Z))*(\d+\s+\d|\Z)", "a PGM picture", pictures.pgm),
    (rb"\x1a\x45\xdf\xa3|RIFF....AVI ", "a video", pictures.video),
]

_NOT_DATA = "not a module's data. Give the bytes as they were captured, or a .npy, TIFF or PNG file of their values."
_TO_TIFF = "Export its raw values as 16-bit TIFF"
# How a file starts, and what it then is, with the way to convert it.
_UNREADABLE = {
    rb"FFF\0.{16}(\0\0\0[d-g]|[d-g]\0\0\0)|FFF\0[ -~]*\0": f"a FLIR SEQ or FFF file. {_TO_TIFF} with flirpy.",
    rb"(\xca\xac|\xba\xab|\x04\xa0)(\x80\0|\0\x01)...\0": f"an InfiRay IRG file. {_TO_TIFF} with infiray-irg.",
    rb"\xffIRB\0": f"an InfraTec IRB file. {_TO_TIFF} with IRBIS.",
    rb"\0\0..ftyp": "an MP4 video, which keeps no raw values. For its grey levels, convert it: "
    "ffmpeg -i FILE -pix_fmt gray -c:v ffv1 out.mkv",
    rb"SQLite format 3\0": "an SQLite database, such as a ROS 2 .db3 bag. Convert it to MCAP with ros2 bag convert.",
    rb"#ROSBAG V": "a ROS 1 bag. Convert it to MCAP with rosbags-convert.",
    rb"\x89HDF\r\n\x1a\n|MATLAB \d\.\d MAT-file": "an HDF5 or MATLAB file. Load it, and save it with numpy.save.",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "a 7z or RAR archive. Unpack it first.",
    rb"<SALEAE>": f"a logic analyser's raw samples. {text.DECODE_THEM}",
    rb"\xff\xd8\xff[\xe0\xe1\xdb]": f"a JPEG picture, {_NOT_DATA}",
    rb"P6\s+\d+\s+\d+\s+\d+\s|GIF8[79]a|BM....\0\0\0\0..\0\0[(l|]\0\0\0": f"a PPM, GIF or BMP picture, {_NOT_DATA}",
    rb"%PDF-": f"a PDF document, {_NOT_DATA}",
}


def unwrap(port: FilePort, *, may_be_binary: bool = False, all_directions: bool = False) -> FilePort | Array:
    """Take off every wrapping, and list them in the result's `containers`.

    Args:
        port: At the start of a file.
        may_be_binary: Whether bytes that look like text, but are of no known kind, are the capture itself.
        all_directions: Whether a log gives the bytes of both directions, or only of the busier.

    Returns:
        A port of the bytes inside, or the array that the file holds.

    Raises:
        FormatError: The file is damaged, or of a kind that cannot be read.
    """
    with naming(port.name):
        while len(port.containers) < _MOST_LAYERS:
            found = _open_binary(port) or text.read(port, may_be_binary, all_directions)
            if found is None:
                break
            kind, contents = found
            if isinstance(contents, Array):
                contents.containers.append(kind)
                return contents
            port = port.around(contents, kind)
    return port


def _open_binary(port: FilePort) -> tuple[str, Iterator[bytes] | Array] | None:
    head = port.peek_arrived(16, _HEAD) if port.can_wait else port.peek(_HEAD)
    for signature, kind, read in _CONTAINERS:
        if re.match(signature, head, re.DOTALL):
            return kind, read(port)
    for signature, what in _UNREADABLE.items():
        if re.match(signature, head, re.DOTALL):
            raise FormatError(f"It is {what}")
    return None
