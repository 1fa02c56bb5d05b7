/* Only the NEON that 32-bit and 64-bit ARM share. */
#include "kernels.h"

#if HAVE_NEON
#if defined(__arm__) && !defined(__ARM_NEON)
/* 32-bit systems build for a baseline without NEON (Raspberry Pi OS: ARMv6). table.c checks the CPU. */
#pragma GCC target("arch=armv7-a", "fpu=neon")
#endif
#include <arm_neon.h>

enum { PAIRS = 16, WORDS = 16 }; /* in one step */

ALWAYS_INLINE uint64_t or_halves(uint8x16_t bytes)
{
    return vget_lane_u64(vreinterpret_u64_u8(vorr_u8(vget_low_u8(bytes), vget_high_u8(bytes))), 0);
}

/* Returns the highest byte in each position, so that the caller can tell whether any was FF. */
ALWAYS_INLINE uint8x16_t split_step(const uint8_t *source, uint8_t *y, uint8_t *cb, uint8_t *cr, int luma)
{
    const uint8x16x4_t bytes = vld4q_u8(source);
    const uint8x16x2_t lumas = {{bytes.val[luma], bytes.val[2 + luma]}};
    vst2q_u8(y, lumas);
    vst1q_u8(cb, bytes.val[1 - luma]);
    vst1q_u8(cr, bytes.val[3 - luma]);
    return vmaxq_u8(vmaxq_u8(bytes.val[0], bytes.val[1]), vmaxq_u8(bytes.val[2], bytes.val[3]));
}

ALWAYS_INLINE bool split(const uint8_t *source, uint8_t *y, uint8_t *cb, uint8_t *cr, size_t pairs, ptrdiff_t ahead,
                         int luma)
{
    const size_t last = pairs - PAIRS;
    uint8x16_t highest = vdupq_n_u8(0);
    for (size_t i = 0; i < last; i += PAIRS) {
        PREFETCH(source + 4 * i, ahead);
        highest = vmaxq_u8(highest, split_step(source + 4 * i, y + 2 * i, cb + i, cr + i, luma));
    }
    highest = vmaxq_u8(highest, split_step(source + 4 * last, y + 2 * last, cb + last, cr + last, luma));
    return or_halves(vceqq_u8(highest, vdupq_n_u8(0xFF))) != 0;
}

static bool split_uyvy(const uint8_t *source, uint8_t *y, uint8_t *cb, uint8_t *cr, size_t pairs, ptrdiff_t ahead)
{
    if (pairs < PAIRS) return scalar_kernels.split_uyvy(source, y, cb, cr, pairs, ahead);
    return split(source, y, cb, cr, pairs, ahead, 1);
}

static bool split_yuyv(const uint8_t *source, uint8_t *y, uint8_t *cb, uint8_t *cr, size_t pairs, ptrdiff_t ahead)
{
    if (pairs < PAIRS) return scalar_kernels.split_yuyv(source, y, cb, cr, pairs, ahead);
    return split(source, y, cb, cr, pairs, ahead, 0);
}

ALWAYS_INLINE uint8x16_t to_samples(uint8x16_t bytes, word_format format)
{
    /* Up to the top of the word, then down again, which clears or sign-extends the high bits. */
    const int16x8_t up = vdupq_n_s16(16 - format.bits - format.shift), down = vdupq_n_s16(format.bits - 16);
    const uint16x8_t top = vshlq_u16(vreinterpretq_u16_u8(format.big_endian ? vrev16q_u8(bytes) : bytes), up);
    return format.is_signed ? vreinterpretq_u8_s16(vshlq_s16(vreinterpretq_s16_u16(top), down))
                            : vreinterpretq_u8_u16(vshlq_u16(top, down));
}

ALWAYS_INLINE uint8x16_t words_step(const uint8_t *source, uint8_t *samples, word_format format)
{
    const uint8x16_t a = to_samples(vld1q_u8(source), format), b = to_samples(vld1q_u8(source + 16), format);
    vst1q_u8(samples, a);
    vst1q_u8(samples + 16, b);
    return vorrq_u8(a, b);
}

static uint16_t read_words(const uint8_t *source, uint8_t *samples, size_t count, word_format format, ptrdiff_t ahead)
{
    if (count < WORDS) return scalar_kernels.read_words(source, samples, count, format, ahead);
    const size_t last = count - WORDS;
    uint8x16_t seen = vdupq_n_u8(0);
    for (size_t i = 0; i < last; i += WORDS) {
        PREFETCH(source + 2 * i, ahead);
        seen = vorrq_u8(seen, words_step(source + 2 * i, samples + 2 * i, format));
    }
    const uint64_t four = or_halves(vorrq_u8(seen, words_step(source + 2 * last, samples + 2 * last, format)));
    return four | four >> 16 | four >> 32 | four >> 48;
}

const kernel_table neon_kernels = {"neon", split_uyvy, split_yuyv, read_words};
#endif
