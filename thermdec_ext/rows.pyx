"""The table of row kernels that every other module calls through."""

import os
import warnings


cdef extern from "kernels.h":
    const kernel_table* supported_kernels(size_t index)


cdef const kernel_table* chosen


cdef const kernel_table* kernels() noexcept nogil:
    return chosen


cdef split_kernel* splitter(bint luma_first) noexcept nogil:
    return chosen.split_yuyv if luma_first else chosen.split_uyvy


def supported():
    """The names of the tables that this CPU can run, slowest first."""
    names = []
    while supported_kernels(len(names)) != NULL:
        names.append(supported_kernels(len(names)).name.decode())
    return names


def use(str name):
    """Switch to one of the `supported()` tables."""
    global chosen
    chosen = supported_kernels(supported().index(name))


def simd():
    """The kernels in use: "avx2", "neon" or "scalar". Set THERMDEC_SIMD before the import to force one."""
    return chosen.name.decode()


cdef choose():
    names = supported()
    use(names.pop())
    forced = os.environ.get("THERMDEC_SIMD", "").strip().lower()
    if forced in names:
        use(forced)
    elif forced and forced != simd():
        warnings.warn(
            f"THERMDEC_SIMD={forced} cannot run on this CPU, so {simd()} is used. "
            f"Unset it, or set it to {' or '.join(supported())}.",
            RuntimeWarning,
        )


choose()
