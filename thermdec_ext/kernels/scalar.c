/* Plain C: the definition of each kernel, and the fallback for short rows and other CPUs. */
#include <string.h>

#include "kernels.h"

ALWAYS_INLINE bool split(const uint8_t *restrict source, uint8_t *restrict y, uint8_t *restrict cb,
                         uint8_t *restrict cr, size_t pairs, int luma)
{
    for (size_t i = 0; i < pairs; i++) {
        y[2 * i] = source[4 * i + luma];
        y[2 * i + 1] = source[4 * i + 2 + luma];
        cb[i] = source[4 * i + 1 - luma];
        cr[i] = source[4 * i + 3 - luma];
    }
    return memchr(source, 0xFF, 4 * pairs) != NULL;
}

static bool split_uyvy(const uint8_t *source, uint8_t *y, uint8_t *cb, uint8_t *cr, size_t pairs, ptrdiff_t ahead)
{
    return split(source, y, cb, cr, pairs, 1);
}

static bool split_yuyv(const uint8_t *source, uint8_t *y, uint8_t *cb, uint8_t *cr, size_t pairs, ptrdiff_t ahead)
{
    return split(source, y, cb, cr, pairs, 0);
}

static uint16_t read_words(const uint8_t *restrict source, uint8_t *restrict samples, size_t count, word_format format,
                           ptrdiff_t ahead)
{
    const uint16_t mask = (1u << format.bits) - 1, sign = format.is_signed ? 1u << (format.bits - 1) : 0;
    uint16_t seen = 0;
    for (size_t i = 0; i < count; i++) {
        const uint8_t first = source[2 * i], second = source[2 * i + 1];
        const uint16_t word = format.big_endian ? first << 8 | second : second << 8 | first;
        const uint16_t sample = ((word >> format.shift & mask) ^ sign) - sign;
        memcpy(samples + 2 * i, &sample, sizeof sample);
        seen |= sample;
    }
    return seen;
}

const kernel_table scalar_kernels = {"scalar", split_uyvy, split_yuyv, read_words};
