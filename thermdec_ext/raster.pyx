"""Fixed-size frames: rows of 16-bit words or grey bytes into planes."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int64_t, uint8_t, uint32_t, uintptr_t
from libc.string cimport memcpy, memset

from .rows cimport ZERO_SAMPLE, distances, kernels, split_kernel, splitter, word_format, words_kernel

cdef enum:
    SOURCE, Y, CB, CR, RAW, BUFFERS

cdef enum:
    SMALL_FRAME = 1 << 16  # below this many bytes, getting the GIL back can take longer than the work
    INPUT_AHEAD = 2048
    OUTPUT_AHEAD = 1024

ZERO_SEEN = ZERO_SAMPLE


# The buffer protocol is used directly: typed memoryviews cost several times as much to set up, which shows beside
# a frame that takes 30 microseconds.
cdef inline void borrow_plane(plane, Py_buffer* view, Py_ssize_t size) except *:
    """Take a writable, contiguous plane of `size` bytes. The caller releases `view`."""
    PyObject_GetBuffer(plane, view, PyBUF_WRITABLE | PyBUF_C_CONTIGUOUS)
    if view.len != size:
        raise ValueError(f"a plane must hold {size:,} bytes")


cdef inline bint overlap(const void* one, size_t one_size, const void* other, size_t other_size) noexcept nogil:
    return <uintptr_t>one < <uintptr_t>other + other_size and <uintptr_t>other < <uintptr_t>one + one_size


cdef class Raster:
    """Where a frame's planes lie: each `_at` is the offset of a plane's first row, or -1 if it is absent."""

    cdef Py_ssize_t width, height, stride, row_bytes, picture_at, grey_at, raw_at
    cdef int64_t size
    cdef bint luma_first, watch_zeros
    cdef word_format words

    def __cinit__(
        self, int width, int height, int stride, *, int picture_at=-1, int grey_at=-1, int raw_at=-1,
        bint luma_first=False, bint big_endian=False, int shift=0, int bits=16, bint signed=False,
        bint watch_zeros=False,
    ):
        cdef int pixel_bytes = 1 if picture_at < 0 and raw_at < 0 else 2
        if width < 1 or height < 1 or stride // pixel_bytes < width or (picture_at >= 0 and width % 2):
            raise ValueError("these sizes make no frame")
        if not (0 <= shift < 16 and 1 <= bits <= 16 - shift):
            raise ValueError("these bits do not lie in a 16-bit word")
        self.width, self.height, self.stride = width, height, stride
        self.row_bytes = pixel_bytes * width
        self.picture_at, self.grey_at, self.raw_at = picture_at, grey_at, raw_at
        self.luma_first = luma_first
        self.watch_zeros = watch_zeros
        self.words = word_format(big_endian=big_endian, is_signed=signed, shift=shift, bits=bits, watch=watch_zeros)
        self.size = max(picture_at, grey_at, raw_at, 0) + <int64_t>(height - 1) * stride + self.row_bytes

    def unpack(self, data, Py_ssize_t start, y, cb, cr, raw):
        """Fill the planes from the frame at `data[start:]`. Returns all raw samples ORed together.

        With `watch_zeros`, that includes ZERO_SEEN if any raw sample or any chroma was 0.
        """
        cdef Py_buffer views[BUFFERS]
        cdef Py_ssize_t pixels = self.width * self.height
        cdef uint32_t seen
        memset(views, 0, sizeof(views))
        try:
            PyObject_GetBuffer(data, &views[SOURCE], PyBUF_SIMPLE)
            if start < 0 or views[SOURCE].len - start < self.size:
                raise ValueError("the data ends before the frame does")
            if self.picture_at >= 0 or self.grey_at >= 0:
                borrow_plane(y, &views[Y], pixels)
            if self.picture_at >= 0:
                borrow_plane(cb, &views[CB], pixels // 2)
                borrow_plane(cr, &views[CR], pixels // 2)
            if self.raw_at >= 0:
                borrow_plane(raw, &views[RAW], 2 * pixels)
            for one in range(BUFFERS):
                for other in range(one):
                    if overlap(views[one].buf, views[one].len, views[other].buf, views[other].len):
                        raise ValueError("a plane shares memory with the data or with another plane")
            if self.size < SMALL_FRAME:
                return self.unpack_rows(views, start)
            with nogil:
                seen = self.unpack_rows(views, start)
            return seen
        finally:
            for one in range(BUFFERS):
                PyBuffer_Release(&views[one])

    cdef uint32_t unpack_rows(self, Py_buffer* views, Py_ssize_t start) noexcept nogil:
        cdef split_kernel* split = splitter(self.luma_first)
        cdef words_kernel* read_words = kernels().read_words
        cdef Py_ssize_t width = self.width, height = self.height, row, done
        cdef distances ahead = distances((INPUT_AHEAD + self.stride - 1) // self.stride * self.stride, OUTPUT_AHEAD)
        cdef const uint8_t* source
        cdef uint32_t seen = 0
        if self.stride == self.row_bytes:  # no gaps, so each plane is one long row
            width, height, ahead.input = width * height, 1, INPUT_AHEAD
        for row in range(height):
            source, done = <const uint8_t*>views[SOURCE].buf + start + row * self.stride, row * width
            if self.picture_at >= 0:
                seen |= ZERO_SAMPLE * split(
                    source + self.picture_at, <uint8_t*>views[Y].buf + done,
                    <uint8_t*>views[CB].buf + done // 2, <uint8_t*>views[CR].buf + done // 2, width // 2, ahead,
                )
            if self.grey_at >= 0:
                memcpy(<uint8_t*>views[Y].buf + done, source + self.grey_at, width)
            if self.raw_at >= 0:
                seen |= read_words(source + self.raw_at, <uint8_t*>views[RAW].buf + 2 * done, width, self.words, ahead)
        return seen if self.watch_zeros else seen & ~ZERO_SAMPLE


def pack_uyvy(const uint8_t[::1] y, const uint8_t[::1] cb, const uint8_t[::1] cr, uint8_t[::1] packed):
    """The inverse of a split, for recordings. A loop that the compiler vectorises is as fast as the memory."""
    cdef Py_ssize_t pair, pairs = cb.shape[0]
    if (y.shape[0], cr.shape[0], packed.shape[0]) != (2 * pairs, pairs, 4 * pairs):
        raise ValueError("these planes are not 4:2:2")
    cdef const uint8_t* luma = &y[0]
    cdef const uint8_t* blue = &cb[0]
    cdef const uint8_t* red = &cr[0]
    cdef uint8_t* out = &packed[0]
    with nogil:
        for pair in range(pairs):
            out[4 * pair], out[4 * pair + 1], out[4 * pair + 2], out[4 * pair + 3] = (
                blue[pair], luma[2 * pair], red[pair], luma[2 * pair + 1]
            )
