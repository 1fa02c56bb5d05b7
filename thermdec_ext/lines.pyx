"""The active lines of one BT.656 picture, while it arrives.

A line that fits the expected size is unpacked straight into the canvas, which becomes the frame if all goes well.
Any other line is kept packed in the overflow, for the caller to place once it knows the picture's size.
"""

cimport cython
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memchr, memcpy

from .rows cimport distances, splitter
from .timing cimport code_table, find_code

LIMITS = (LONGEST_LINE // 2, MOST_LINES, LARGEST_OVERFLOW)

cdef enum:
    LINES_AHEAD = 2
    ZERO_RUN = 8  # bytes. Drivers fill a lost block with zeros; fewer than this may be dead pixels


@cython.final
cdef class LineStore:
    def __cinit__(self, bint luma_first, bint protection):
        self.luma_first = luma_first
        self.protection = protection
        self.table = code_table(protection)
        self.fields = <Field*>calloc(2, sizeof(Field))
        if self.fields == NULL:
            raise MemoryError("no memory for a table of lines")

    def __dealloc__(self):
        PyBuffer_Release(&self.canvas)
        free(self.fields)
        free(self.overflow)

    def expect(self, Py_ssize_t width, Py_ssize_t height, const int32_t[::1] first, const int32_t[::1] second):
        """Between pictures: set the size of the canvas, and the row for each line of either field."""
        cdef const int32_t[::1] rows
        self.begin(None)
        self.fields[0].expected = self.fields[1].expected = 0
        if not (0 <= 2 * width <= LONGEST_LINE and width % 2 == 0 and 0 <= height <= 2 * MOST_LINES):
            raise ValueError("this canvas is beyond the limits")
        self.width, self.height = width, height
        for parity, rows in enumerate((first, second)):
            if rows.shape[0] > MOST_LINES:
                raise ValueError("this field is beyond the limits")
            for number in range(rows.shape[0]):
                if not 0 <= rows[number] < height:
                    raise ValueError("a row lies outside the canvas")
                self.fields[parity].rows[number] = rows[number]
            self.fields[parity].expected = rows.shape[0]

    def begin(self, canvas, Py_ssize_t cb_at=0, Py_ssize_t cr_at=0):
        """Forget the last picture, and draw the next into a buffer that starts with Y. With None, none is drawn."""
        PyBuffer_Release(&self.canvas)
        self.canvas.buf = NULL
        if not self.overflow_size:  # the stream has settled, so the overflow is no longer needed
            free(self.overflow)
            self.overflow, self.overflow_capacity = NULL, 0
        self.split = splitter(self.luma_first)
        self.clear()
        if canvas is None:
            return
        cdef Py_ssize_t chroma = self.width * self.height // 2
        PyObject_GetBuffer(canvas, &self.canvas, PyBUF_WRITABLE)
        self.cb_at, self.cr_at = cb_at, cr_at
        if not 2 * chroma <= cb_at <= cr_at - chroma <= self.canvas.len - 2 * chroma:
            self.begin(None)
            raise ValueError("the planes do not fit the canvas")

    @property
    def counts(self):
        return self.fields[0].count, self.fields[1].count

    def field(self, bint parity):
        """A field's Line records, and the positions of the blanking lines just before and after it (or -1)."""
        cdef Field* field = &self.fields[parity]
        return (<char*>field.lines)[:field.count * sizeof(Line)], field.lead, field.tail

    def pixels(self, bint parity, Py_ssize_t width):
        """A copy of the field's intact lines of this width, each as its Y, then its Cb, then its Cr."""
        cdef Field* field = &self.fields[parity]
        cdef Py_ssize_t pairs = width // 2, done
        if pairs <= 0 or width % 2:
            return bytearray()
        numbers = [number for number in range(field.count) if field.lines[number].length == 4 * pairs]
        copy = bytearray(4 * pairs * len(numbers))
        cdef uint8_t* row = copy
        cdef const uint8_t* packed
        cdef const uint8_t* y = <const uint8_t*>self.canvas.buf
        for number in numbers:
            if field.lines[number].overflow_at != ON_CANVAS:
                packed = self.overflow + field.lines[number].overflow_at
                self.split(packed, row, row + 2 * pairs, row + 3 * pairs, pairs, distances(0, 0))
            else:
                done = field.rows[number] * pairs
                memcpy(row, y + 2 * done, 2 * pairs)
                memcpy(row + 2 * pairs, y + self.cb_at + done, pairs)
                memcpy(row + 3 * pairs, y + self.cr_at + done, pairs)
            row += 4 * pairs
        return copy

    cdef void clear(self) noexcept nogil:
        self.fields[0].count = self.fields[0].drawn = self.fields[1].count = self.fields[1].drawn = 0
        self.irregular = self.too_large = self.has_pixels = False
        self.overflow_size = 0

    cdef void add(self, int parity, int64_t position, const uint8_t* pixels, Py_ssize_t length) noexcept nogil:
        """Take one line. `pixels` must stay where they are until they are drawn."""
        cdef Field* field = &self.fields[parity]
        cdef int number = field.count
        if number == MOST_LINES:
            self.too_large = self.irregular = True
            return
        cdef Line* line = &field.lines[number]
        field.count += 1
        field.undrawn[number] = NULL
        line[0] = Line(position, length, ON_CANVAS)
        if length == 2 * self.width and number < field.expected and self.canvas.buf != NULL:
            field.undrawn[number] = pixels
            self.has_pixels = True
            return
        self.irregular = True
        if length <= 0 or length % 4 or self.is_damaged(pixels, length):
            line.length = BROKEN
            return
        self.has_pixels = True
        if self.reserve(self.overflow_size + length):
            line.overflow_at = self.overflow_size
            memcpy(self.overflow + self.overflow_size, pixels, length)
            self.overflow_size += length
        else:
            line.length = BROKEN
            self.too_large = True

    cdef void add_run(
        self, int parity, int64_t position, const uint8_t* pixels, Py_ssize_t length, Py_ssize_t period, int count
    ) noexcept nogil:
        """Take `count` lines of one length that lie `period` bytes apart."""
        cdef Field* field = &self.fields[parity]
        cdef int first = field.count, line
        self.period = period
        if length != 2 * self.width or first + count > field.expected or self.canvas.buf == NULL:
            for line in range(count):
                self.add(parity, position + line * period, pixels + line * period, length)
            return
        for line in range(count):
            field.lines[first + line] = Line(position + line * period, length, ON_CANVAS)
            field.undrawn[first + line] = pixels + line * period
        field.count += count
        self.has_pixels |= count > 0

    cdef bint reserve(self, Py_ssize_t size) noexcept nogil:
        if size <= self.overflow_capacity:
            return True
        if size > LARGEST_OVERFLOW:
            return False
        cdef Py_ssize_t capacity = min(max(2 * size, 1 << 20), LARGEST_OVERFLOW)
        cdef void* grown = realloc(self.overflow, capacity)
        if grown != NULL:
            self.overflow, self.overflow_capacity = <uint8_t*>grown, capacity
        return grown != NULL

    cdef bint is_damaged(self, const uint8_t* pixels, Py_ssize_t length) noexcept nogil:
        """A source with protection bits sends neither a timing code nor a run of zeros as pixels."""
        cdef Py_ssize_t start = 0, zeros = 0, at
        if not self.protection or memchr(pixels, 0, length) == NULL:
            return False
        for at in range(length):
            zeros = 0 if pixels[at] else zeros + 1
            if zeros == ZERO_RUN:
                return True
        return find_code(pixels, length, &start, self.table, False) >= 0

    cdef void draw_until(self, int stop) noexcept nogil:
        """Unpack each field's waiting lines before line `stop`. Both fields take turns, to write memory in order."""
        cdef Field* first = &self.fields[0]
        cdef Field* second = &self.fields[1]
        cdef int first_at = first.drawn, first_stop = min(stop, first.count)
        cdef int second_at = second.drawn, second_stop = min(stop, second.count)
        cdef Py_ssize_t pairs = self.width // 2, done
        cdef distances ahead = distances(LINES_AHEAD * self.period, LINES_AHEAD * self.width)
        cdef uint8_t* y = <uint8_t*>self.canvas.buf
        cdef Field* field
        cdef int number
        while first_at < first_stop or second_at < second_stop:
            if first_at < first_stop and (first_at <= second_at or second_at >= second_stop):
                field, number = first, first_at
                first_at += 1
            else:
                field, number = second, second_at
                second_at += 1
            pixels = field.undrawn[number]
            done = field.rows[number] * pairs
            if pixels == NULL:
                continue
            if self.split(pixels, y + 2 * done, y + self.cb_at + done, y + self.cr_at + done, pairs, ahead):
                if self.is_damaged(pixels, 4 * pairs):
                    field.lines[number].length = BROKEN
                    self.irregular = True
        first.drawn, second.drawn = first_at, second_at
