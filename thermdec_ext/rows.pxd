from libc.stdint cimport uint8_t, uint16_t


cdef extern from "kernels.h" nogil:
    ctypedef struct word_format:
        bint big_endian
        bint is_signed
        int shift
        int bits

    ctypedef bint split_kernel(const uint8_t*, uint8_t*, uint8_t*, uint8_t*, size_t, ptrdiff_t) noexcept
    ctypedef uint16_t words_kernel(const uint8_t*, uint8_t*, size_t, word_format, ptrdiff_t) noexcept

    ctypedef struct kernel_table:
        const char* name
        split_kernel* split_uyvy
        split_kernel* split_yuyv
        words_kernel* read_words


cdef const kernel_table* kernels() noexcept nogil
cdef split_kernel* splitter(bint luma_first) noexcept nogil
