"""Planes to statistics, temperatures and RGB. Planes come as flat bytes; an output must lie apart from its inputs."""

from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy

from .rows cimport kernels

cdef enum:
    WORD_VALUES = 65536
    SIGN = 0x8000


cdef void need(bint fits) except *:
    if not fits:
        raise ValueError("the sizes of these buffers do not agree")


def value_range(const uint8_t[::1] words, bint signed):
    """The lowest and the highest value."""
    cdef uint16_t flip = SIGN if signed else 0
    cdef uint16_t found[2]
    with nogil:
        kernels().find_range(&words[0], words.shape[0] // 2, flip, found)
    return <int>found[0] - flip, <int>found[1] - flip


def count_words(const uint8_t[::1] words, uint32_t[::1] counts):
    """Add how often each of the 65,536 words occurs."""
    need(counts.shape[0] == WORD_VALUES)
    cdef const uint8_t* source = &words[0]
    cdef uint32_t* tally = &counts[0]
    cdef uint16_t word = 0
    cdef Py_ssize_t index
    with nogil:
        for index in range(words.shape[0] // 2):
            memcpy(&word, source + 2 * index, 2)
            tally[word] += 1


def scale(const uint8_t[::1] words, bint signed, double zero, double gain, uint8_t[::1] floats):
    """(value - zero) * gain, as float32."""
    need(floats.shape[0] == 2 * words.shape[0])
    cdef uint16_t flip = SIGN if signed else 0
    with nogil:
        kernels().scale_words(&words[0], &floats[0], words.shape[0] // 2, flip, zero + flip, gain)


def look_up(const uint8_t[::1] words, const uint32_t[::1] table, uint8_t[::1] entries):
    """Write the first three or all four bytes of each word's entry, as `entries` has room."""
    cdef Py_ssize_t count = words.shape[0] // 2
    need(table.shape[0] == WORD_VALUES and entries.shape[0] in (3 * count, 4 * count))
    with nogil:
        kernels().look_up_words(&words[0], &entries[0], count, &table[0], 3 if entries.shape[0] == 3 * count else 4)


def make_rgb(const uint8_t[::1] y, const uint8_t[::1] cb, const uint8_t[::1] cr, uint8_t[::1] rgb):
    cdef Py_ssize_t pairs = cb.shape[0]
    need(y.shape[0] == 2 * pairs and cr.shape[0] == pairs and rgb.shape[0] == 6 * pairs)
    with nogil:
        kernels().make_rgb(&y[0], &cb[0], &cr[0], &rgb[0], pairs)
