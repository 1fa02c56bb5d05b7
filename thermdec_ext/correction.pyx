"""Takes a fixed pattern out of a plane of words, and mends its defective pixels."""

from libc.stdint cimport int16_t, int32_t, uint8_t, uint16_t
from libc.string cimport memcpy

from .planes cimport SIGN

cdef enum:
    SOURCES = 4  # of a defective pixel's value


cdef inline int16_t word_at(const uint8_t* words, Py_ssize_t place, int16_t flip) noexcept nogil:
    cdef int16_t word
    memcpy(&word, words + 2 * place, 2)
    return word ^ flip


cdef void subtract(
    const uint8_t* words, const int16_t* offsets, int16_t* out, Py_ssize_t count, int16_t flip
) noexcept nogil:
    """It saturates by limiting the word first. All stays in 16 bits, so the compiler uses plain SSE2 or NEON."""
    cdef int16_t offset, least, most, word, limited
    cdef Py_ssize_t place
    for place in range(count):
        offset = offsets[place]
        least = <int16_t>max(offset, <int16_t>0) - 0x8000
        most = <int16_t>min(offset, <int16_t>0) + 0x7FFF
        word = word_at(words, place, flip)
        limited = max(word, least)
        limited = min(limited, most)
        limited -= offset
        out[place] = (word if <uint16_t>(word - 0x7FFF) < 2 else limited) ^ flip  # an end of the range is no value


def correct(
    const uint8_t[::1] words, bint signed, const int16_t[::1] offsets, const int32_t[:, ::1] mends, int16_t[::1] out
):
    """Each row of `mends` is a defective place and four others, whose median it takes. It keeps the GIL."""
    cdef Py_ssize_t count = offsets.shape[0], row, column
    cdef int16_t flip = 0 if signed else <int16_t>SIGN
    cdef int total, low, high, value
    if not (count and words.shape[0] == 2 * count and out.shape[0] == count and mends.shape[1] == 1 + SOURCES):
        raise ValueError("the sizes of these buffers do not agree")
    for row in range(mends.shape[0]):
        for column in range(1 + SOURCES):
            if not 0 <= mends[row, column] < count:
                raise ValueError("a place lies outside the plane")

    subtract(&words[0], &offsets[0], &out[0], count, flip)
    for row in range(mends.shape[0]):
        total = low = high = out[mends[row, 1]] ^ flip
        for column in range(2, 1 + SOURCES):
            value = out[mends[row, column]] ^ flip
            total += value
            low = min(low, value)
            high = max(high, value)
        out[mends[row, 0]] = ((total - low - high + 1) >> 1) ^ flip
