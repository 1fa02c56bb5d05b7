"""The planes of one frame, in one block of aligned memory."""

cimport cython
from cpython.buffer cimport PyBuffer_FillInfo
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.stdint cimport uintptr_t

cdef enum:
    CACHE_LINE = 64
    SPARES = 8

cdef extern from *:
    """
    #ifndef SPARE_BYTES /* a build for a sanitizer keeps none */
    #define SPARE_BYTES (24 << 20)
    #endif
    """
    const Py_ssize_t SPARE_BYTES

cdef object ndarray
from numpy import ndarray

# malloc hands freed frames back to the system, and faulting their pages in again costs more than decoding
# into them. So the last few blocks that nothing refers to any more are kept. The GIL guards these.
cdef void* spare_memory[SPARES]
cdef Py_ssize_t spare_sizes[SPARES]
cdef int spare_count = 0
cdef Py_ssize_t spare_total = 0


cdef void* take_spare(int index) noexcept:
    global spare_count, spare_total
    cdef void* memory = spare_memory[index]
    spare_count, spare_total = spare_count - 1, spare_total - spare_sizes[index]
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
        global spare_count, spare_total
        if self.memory == NULL or self.size > SPARE_BYTES:
            PyMem_RawFree(self.memory)
            return
        while spare_count == SPARES or spare_total + self.size > SPARE_BYTES:
            PyMem_RawFree(take_spare(0))
        spare_memory[spare_count], spare_sizes[spare_count] = self.memory, self.size
        spare_count, spare_total = spare_count + 1, spare_total + self.size

    def __getbuffer__(self, Py_buffer* view, int flags):
        cdef uintptr_t start = (<uintptr_t>self.memory + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE
        PyBuffer_FillInfo(view, self, <void*>start, self.size, False, flags)


@cython.final
cdef class Arrays:
    """Makes and recognises four arrays. Each of the `kinds` is a shape and a dtype, or None for no array.

    A frame pushes the interpreter out of the caches, so a little Python beside it costs a tenth of its time.
    """

    cdef readonly tuple kinds, offsets
    cdef Py_ssize_t size

    def __cinit__(self, first, second, third, fourth):
        kinds, offsets = (first, second, third, fourth), []
        for kind in kinds:
            offsets.append(self.size)
            if kind is not None:
                (rows, columns), dtype = kind
                self.size += (rows * columns * dtype.itemsize + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE
        self.kinds, self.offsets = kinds, tuple(offsets)

    def new(self):
        """With uninitialised contents. Their `base` is the block."""
        block = Block.__new__(Block, self.size)
        return self.make(0, block), self.make(1, block), self.make(2, block), self.make(3, block)

    def are(self, first, second, third, fourth):
        return self.fits(0, first) and self.fits(1, second) and self.fits(2, third) and self.fits(3, fourth)

    cdef make(self, int number, block):
        cdef tuple kind = self.kinds[number]
        return None if kind is None else ndarray(kind[0], kind[1], block, self.offsets[number])

    cdef bint fits(self, int number, array) except -1:
        cdef tuple kind = self.kinds[number]
        if kind is None:
            return array is None
        if not isinstance(array, ndarray) or array.shape != kind[0]:
            return False
        dtype = array.dtype
        return dtype is kind[1] or dtype == kind[1]
