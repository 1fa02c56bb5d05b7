# Output planes, borrowed through the buffer protocol: a typed memoryview costs several times as much to set up,
# which shows beside a frame that takes 40 microseconds.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport uint8_t, uintptr_t


cdef inline uint8_t* borrow_plane(plane, Py_buffer* view, Py_ssize_t size) except NULL:
    """The memory of a writable, contiguous plane of `size` bytes. The caller releases `view`."""
    PyObject_GetBuffer(plane, view, PyBUF_WRITABLE | PyBUF_C_CONTIGUOUS)
    if view.len != size:
        PyBuffer_Release(view)
        raise ValueError(f"a plane must hold {size:,} bytes")
    return <uint8_t*>view.buf


cdef inline bint overlap(const void* one, size_t one_size, const void* other, size_t other_size) noexcept nogil:
    return <uintptr_t>one < <uintptr_t>other + other_size and <uintptr_t>other < <uintptr_t>one + one_size
