/* Row kernels. Each does one row at any alignment and touches no byte outside it; the caller handles strides.
 * Input and output must not overlap, because a vector kernel ends a row by redoing its last full vector.
 * `ahead` is the distance from `source` to input that will be wanted soon. It is only a hint for the cache. */
#ifndef THERMDEC_KERNELS_H
#define THERMDEC_KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__) || defined(__i386__)
#define HAVE_AVX2 1
#elif (defined(__aarch64__) || (defined(__arm__) && defined(__ARM_FP) && defined(__linux__))) && \
    __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define HAVE_NEON 1
#endif

#define ALWAYS_INLINE static inline __attribute__((always_inline))

/* A prefetch never faults, so it may aim past a buffer; the sum is done in integers to keep that defined. */
#define PREFETCH(address, distance) __builtin_prefetch((const void *)((uintptr_t)(address) + (distance)))

/* Where a sample lies in its 16-bit word. shift + bits is at most 16. */
typedef struct {
    bool big_endian;
    bool is_signed;
    int shift;
    int bits;
} word_format;

/* Splits `pairs` pairs of 4:2:2 pixels into planes. True if any byte was FF, with which a timing code starts. */
typedef bool split_kernel(const uint8_t *source, uint8_t *y, uint8_t *cb, uint8_t *cr, size_t pairs, ptrdiff_t ahead);

/* Turns `count` words into native samples. Returns all of them ORed together. */
typedef uint16_t words_kernel(const uint8_t *source, uint8_t *samples, size_t count, word_format format,
                              ptrdiff_t ahead);

typedef struct {
    const char *name;
    split_kernel *split_uyvy;
    split_kernel *split_yuyv;
    words_kernel *read_words;
} kernel_table;

extern const kernel_table scalar_kernels, avx2_kernels, neon_kernels;

/* The tables that this CPU can run, slowest first; NULL after the last. */
const kernel_table *supported_kernels(size_t index);

#endif
