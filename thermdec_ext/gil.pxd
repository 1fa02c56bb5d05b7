# When a decoder lets go of the GIL. Beside a busy thread it takes 5 ms to get it back, which is a hundred frames' work.
# So it is kept for a small chunk, and released once for all the frames of a large one.

cdef enum:
    LARGE_CHUNK = 1 << 19  # bytes. A VGA frame is larger, so threads that are fed whole frames run side by side
    LONGEST_HOLD = 1 << 24  # bytes: a few milliseconds, which is a thread's usual turn
    MOST_FRAMES = 256  # for one release
