"""Aligned memory for the planes of one frame."""

from cpython.buffer cimport PyBuffer_FillInfo
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.stdint cimport uintptr_t

cdef enum:
    CACHE_LINE = 64
    SPARES = 8
    LARGEST_SPARE = 4 << 20

ALIGNMENT = CACHE_LINE

# malloc hands freed frames back to the system, and faulting their pages in again costs more than decoding
# into them. So the last few blocks that nothing refers to any more are kept. The GIL guards these.
cdef void* spare_memory[SPARES]
cdef Py_ssize_t spare_sizes[SPARES]
cdef int spare_count = 0


cdef void* take_spare(int index) noexcept:
    global spare_count
    cdef void* memory = spare_memory[index]
    spare_count -= 1
    for later in range(index, spare_count):
        spare_memory[later], spare_sizes[later] = spare_memory[later + 1], spare_sizes[later + 1]
    return memory


cdef class Block:
    """A writable buffer of `size` uninitialised bytes that starts on a cache line."""

    cdef void* memory
    cdef Py_ssize_t size

    def __cinit__(self, Py_ssize_t size):
        if size < 0:
            raise ValueError("a block cannot have a negative size")
        self.size = size
        for index in reversed(range(spare_count)):  # the newest is the likeliest to be in the cache
            if spare_sizes[index] == size:
                self.memory = take_spare(index)
                return
        self.memory = PyMem_RawMalloc(<size_t>size + CACHE_LINE)
        if self.memory == NULL:
            raise MemoryError(f"no memory for a frame of {size:,} bytes")

    def __dealloc__(self):
        global spare_count
        if self.memory == NULL or self.size > LARGEST_SPARE:
            PyMem_RawFree(self.memory)
            return
        if spare_count == SPARES:
            PyMem_RawFree(take_spare(0))
        spare_memory[spare_count], spare_sizes[spare_count] = self.memory, self.size
        spare_count += 1

    def __getbuffer__(self, Py_buffer* view, int flags):
        cdef uintptr_t start = (<uintptr_t>self.memory + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE
        PyBuffer_FillInfo(view, self, <void*>start, self.size, False, flags)
