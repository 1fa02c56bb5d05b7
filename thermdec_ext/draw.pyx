"""Puts small things onto a picture. Whatever lies outside it is left out. All of it is short, so it keeps the GIL."""

from libc.stdint cimport uint8_t
from libc.string cimport memcpy

cdef enum:
    BLACK = 0
    WHITE = 255


def paste(uint8_t[:, :, ::1] rgb, const uint8_t[:, :, ::1] patch, Py_ssize_t left, Py_ssize_t top):
    """Copy a smaller picture there."""
    if rgb.shape[2] != 3 or patch.shape[2] != 3:
        raise ValueError("these are not both RGB")
    cdef Py_ssize_t y, start = max(left, 0), stop = min(left + patch.shape[1], rgb.shape[1])
    if start < stop:
        for y in range(max(top, 0), min(top + patch.shape[0], rgb.shape[0])):
            memcpy(&rgb[y, start, 0], &patch[y - top, start - left, 0], 3 * (stop - start))


cdef inline uint8_t blend(uint8_t below, uint8_t ink, uint8_t cover) noexcept nogil:
    """Rounded as Pillow does it."""
    cdef unsigned short mixed = below * (255 - cover) + ink * cover + 128
    return <unsigned short>(mixed + (mixed >> 8)) >> 8


cdef void gather(uint8_t* covers, const uint8_t* cell, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t index
    for index in range(size):
        covers[index] = blend(covers[index], WHITE, cell[index])


def write(uint8_t[:, :, ::1] rgb, list glyphs, Py_ssize_t height, Py_ssize_t left, Py_ssize_t top):
    """Write a line in white with a black outline.

    Each glyph is (advance, cell). A cell is bytes, column by column, `height` pixels to each: how much of the pixel
    its outline covers, and how much its letter. Cells overlap, so the whole line's cover is gathered first.
    """
    cdef Py_ssize_t advance, pen = 0, size = 0, column = 2 * height
    cdef bytes cell
    if rgb.shape[2] != 3 or height < 1:
        raise ValueError("this is no RGB picture, or the cells have no height")
    for advance, cell in glyphs:
        if advance < 0:
            raise ValueError("a glyph cannot go backwards")
        size = max(size, pen * column + len(cell))
        pen += advance
    cdef bytearray line = bytearray(size)
    cdef uint8_t* covers = line
    pen = 0
    for advance, cell in glyphs:
        gather(covers + pen * column, cell, len(cell))
        pen += advance

    cdef Py_ssize_t x, y, first_row = max(-top, 0), end_row = min(height, rgb.shape[0] - top)
    cdef uint8_t outline, letter, channel
    cdef uint8_t* pixel
    for x in range(max(-left, 0), min(size // column, rgb.shape[1] - left)):
        for y in range(first_row, end_row):
            outline, letter = covers[x * column + 2 * y], covers[x * column + 2 * y + 1]
            if outline | letter:
                pixel = &rgb[top + y, left + x, 0]
                if outline == 255:  # nothing shows through
                    pixel[0] = pixel[1] = pixel[2] = letter
                else:
                    for channel in range(3):
                        pixel[channel] = blend(blend(pixel[channel], BLACK, outline), WHITE, letter)
