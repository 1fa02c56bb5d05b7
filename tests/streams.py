"""Plain builders of test streams, written from the manuals. They share no code with thermdec."""

import itertools
from dataclasses import replace

import numpy as np

import thermdec

# The XY byte for F, V, H, from the table in the DS-2TM06's manual.
XY = dict(zip(itertools.product((0, 1), repeat=3), bytes.fromhex("80 9d ab b6 c7 da ec f1"), strict=True))

# The examples in the SD16W's manual.
SD16W_SENSOR = bytes.fromhex("AA 55 00 0D 00 08 00 00 12 34 56 78 9A BC DE F0 00 00 0D 0A")
SD16W_SPOTS = bytes.fromhex("AA 55 00 0E 00 10 00 00 0E 49 05 8A 3C 3C 05 46 03 38 05 18 03 38 05 18 00 00 0D 0A")
SD16W_VERSION = bytes.fromhex(
    "AA 55 00 00 00 32 00 00 44 4D 43 31 32 30 00 00 00 50 31 35 31 30 2D 30 39 00 00 56 31 2E 30 00 00 00 00 00 00"
    "4D 43 31 32 30 41 00 00 00 00 41 31 36 31 31 31 34 30 31 00 42 30 31 2E 30 32 00 00 00 00 00 00 0D 0A"
)
SD16W_TRAILER = SD16W_SENSOR + SD16W_SPOTS


def picture(width, height, seed=0):
    """Random planes y, cb and cr, without the 00 and FF that BT.656 reserves."""
    random = np.random.default_rng(seed)
    return [random.integers(1, 255, (height, columns), np.uint8) for columns in (width, width // 2, width // 2)]


def packed(planes, order="uyvy"):
    y, cb, cr = planes
    parts = [cb, y[:, 0::2], cr, y[:, 1::2]] if order == "uyvy" else [y[:, 0::2], cb, y[:, 1::2], cr]
    return np.stack(parts, axis=2).reshape(len(y), -1)


def line(f, v, content, blanking=b"\x80\x10" * 8, mask=0xFF):
    return bytes([255, 0, 0, XY[f, v, 1] & mask]) + blanking + bytes([255, 0, 0, XY[f, v, 0] & mask]) + bytes(content)


def bt656_lines(planes, fields=2, above=3, below=2, order="uyvy", **line_options):
    """One frame as a list of lines. Each field has blanking lines above and below it."""
    rows, lines = packed(planes, order), []
    for f in range(fields):
        blank = line(f, 1, b"\x80\x10" * (rows.shape[1] // 2), **line_options)
        lines += [blank] * above + [line(f, 0, row, **line_options) for row in rows[f::fields]] + [blank] * below
    return lines


def bt656(*pictures, **options):
    return b"".join(b"".join(bt656_lines(planes, **options)) for planes in pictures)


def sd16w_packet(command, data):
    return bytes([0xAA, 0x55, 0, command, len(data) >> 8, len(data) & 255, 0, 0, *data, 0, 0, 0x0D, 0x0A])


def sd16w_rows(raw, command=0x25):
    return [sd16w_packet(command, bytes([number]) + row.astype(">u2").tobytes()) for number, row in enumerate(raw)]


def words(width, height, seed=0, bits=16):
    return np.random.default_rng(seed).integers(0, 1 << bits, (height, width), np.uint16)


def decode_in_chunks(data, format, sizes, **options):
    decoder, frames, at = thermdec.decoder(format, **options), [], 0
    for size in itertools.cycle(sizes):
        if at >= len(data):
            break
        frames += decoder.feed(data[at : at + size])
        at += size
    return frames + decoder.flush(), replace(decoder.stats)


def decode_all(data, format, chunkings=((1,), (7, 333, 64)), **options):
    """The frames and stats of a stream, once it has been seen that cutting it into chunks changes neither."""
    whole = decode_in_chunks(data, format, [len(data) + 1], **options)
    for sizes in chunkings:
        assert decode_in_chunks(data, format, sizes, **options) == whole
    return whole


def shows(frame, planes):
    """Whether a frame is clean and has exactly these planes."""
    same = [np.array_equal(ours, theirs) for ours, theirs in zip(frame.planes.values(), planes, strict=True)]
    return all(same) and not frame.bad_rows


def wrong_rows(frame, planes):
    differ = [(ours != theirs).any(axis=1) for ours, theirs in zip(frame.planes.values(), planes, strict=True)]
    return set(np.flatnonzero(np.any(differ, axis=0)).tolist())
