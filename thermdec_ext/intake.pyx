"""The way into a decoder. In Python, its lock and its calls took a fifth of the time of a 64 KiB chunk."""

cimport cython
from libc.stdint cimport int64_t


cdef class Intake:
    """Lets in one thread at a time, because decoding runs without the GIL. A subclass has `_as_bytes` and `_feed`."""

    cdef cython.pymutex lock
    cdef readonly int64_t _bytes_fed
    cdef public object _first_look  # None, or takes each chunk first and says whether that was all there is to do

    def feed(self, data):
        """Take the next bytes of the stream, in any buffer, and return the frames that they complete."""
        chunk = data if type(data) is bytes else self._as_bytes(data)
        with self.lock:
            self._bytes_fed += len(chunk)
            if self._first_look is not None and self._first_look(chunk):
                return []
            return self._feed(chunk)

    def _in_turn(self, job):
        with self.lock:
            return job()
