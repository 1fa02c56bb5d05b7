/* The only place that asks what the CPU has. */
#include "kernels.h"

#if HAVE_NEON && defined(__arm__)
#include <sys/auxv.h>
#define HWCAP_NEON_BIT (1 << 12)
#endif

static const kernel_table *vector_kernels(void)
{
#if HAVE_AVX2
    return __builtin_cpu_supports("avx2") ? &avx2_kernels : NULL;
#elif HAVE_NEON && defined(__arm__)
    return getauxval(AT_HWCAP) & HWCAP_NEON_BIT ? &neon_kernels : NULL;
#elif HAVE_NEON
    return &neon_kernels;
#else
    return NULL;
#endif
}

const kernel_table *supported_kernels(size_t index)
{
    return index == 0 ? &scalar_kernels : index == 1 ? vector_kernels() : NULL;
}
