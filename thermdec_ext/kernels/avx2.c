#include "kernels.h"

#if HAVE_AVX2
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))
#define LOAD(address) _mm256_loadu_si256((const __m256i *)(address))
#define STORE(address, value) _mm256_storeu_si256((__m256i *)(address), value)
#define BOTH_LANES(...) _mm256_setr_epi8(__VA_ARGS__, __VA_ARGS__)

enum { PAIRS = 32, WORDS = 32 }; /* in one step */
enum { OUTPUT_AHEAD = 1024 };    /* where a kernel is given no distances */

/* Returns the lowest chroma in each position, so that the caller can tell whether any was 00. */
AVX2 ALWAYS_INLINE __m256i split_step(const uint8_t *source, uint8_t *y, uint8_t *cb, uint8_t *cr, distances ahead,
                                      __m256i sort)
{
    PREFETCH(source, ahead.input);
    PREFETCH(source, ahead.input + 64);
    PREFETCH(y, ahead.output);
    PREFETCH(cb, ahead.output >> 1);
    PREFETCH(cr, ahead.output >> 1);

    /* Each lane becomes 8 Y, 4 Cb, 4 Cr. */
    const __m256i a = _mm256_shuffle_epi8(LOAD(source), sort), b = _mm256_shuffle_epi8(LOAD(source + 32), sort);
    const __m256i c = _mm256_shuffle_epi8(LOAD(source + 64), sort), d = _mm256_shuffle_epi8(LOAD(source + 96), sort);
    STORE(y, _mm256_permute4x64_epi64(_mm256_unpacklo_epi64(a, b), 0xD8));
    STORE(y + 32, _mm256_permute4x64_epi64(_mm256_unpacklo_epi64(c, d), 0xD8));

    const __m256i early = _mm256_unpackhi_epi32(a, b), late = _mm256_unpackhi_epi32(c, d);
    const __m256i across_lanes = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7);
    STORE(cb, _mm256_permutevar8x32_epi32(_mm256_unpacklo_epi64(early, late), across_lanes));
    STORE(cr, _mm256_permutevar8x32_epi32(_mm256_unpackhi_epi64(early, late), across_lanes));
    return _mm256_min_epu8(early, late);
}

AVX2 ALWAYS_INLINE bool split(const uint8_t *source, uint8_t *y, uint8_t *cb, uint8_t *cr, size_t pairs,
                              distances ahead, __m256i sort)
{
    const size_t last = pairs - PAIRS;
    __m256i lowest = _mm256_set1_epi8(-1);
    for (size_t i = 0; i < last; i += PAIRS)
        lowest = _mm256_min_epu8(lowest, split_step(source + 4 * i, y + 2 * i, cb + i, cr + i, ahead, sort));
    lowest = _mm256_min_epu8(lowest, split_step(source + 4 * last, y + 2 * last, cb + last, cr + last, ahead, sort));
    return _mm256_movemask_epi8(_mm256_cmpeq_epi8(lowest, _mm256_setzero_si256())) != 0;
}

AVX2 static bool split_uyvy(const uint8_t *source, uint8_t *y, uint8_t *cb, uint8_t *cr, size_t pairs, distances ahead)
{
    if (pairs < PAIRS) return scalar_kernels.split_uyvy(source, y, cb, cr, pairs, ahead);
    return split(source, y, cb, cr, pairs, ahead, BOTH_LANES(1, 3, 5, 7, 9, 11, 13, 15, 0, 4, 8, 12, 2, 6, 10, 14));
}

AVX2 static bool split_yuyv(const uint8_t *source, uint8_t *y, uint8_t *cb, uint8_t *cr, size_t pairs, distances ahead)
{
    if (pairs < PAIRS) return scalar_kernels.split_yuyv(source, y, cb, cr, pairs, ahead);
    return split(source, y, cb, cr, pairs, ahead, BOTH_LANES(0, 2, 4, 6, 8, 10, 12, 14, 1, 5, 9, 13, 3, 7, 11, 15));
}

/* What a format costs beyond a byte shuffle. The loop is compiled once for each. */
typedef enum { NOTHING, MASK, SHIFT_AND_MASK, SHIFT_SIGNED } word_work;

AVX2 ALWAYS_INLINE __m256i to_samples(__m256i words, word_format format, word_work work)
{
    const __m256i swap = BOTH_LANES(1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14);
    if (format.big_endian) words = _mm256_shuffle_epi8(words, swap); /* the compiler makes a loop for each case */
    if (work == NOTHING) return words;
    if (work == SHIFT_SIGNED) {
        words = _mm256_sll_epi16(words, _mm_cvtsi32_si128(16 - format.bits - format.shift));
        return _mm256_sra_epi16(words, _mm_cvtsi32_si128(16 - format.bits));
    }
    if (work == SHIFT_AND_MASK) words = _mm256_srl_epi16(words, _mm_cvtsi32_si128(format.shift));
    return _mm256_and_si256(words, _mm256_set1_epi16((short)((1 << format.bits) - 1)));
}

AVX2 ALWAYS_INLINE __m256i words_step(const uint8_t *source, uint8_t *samples, word_format format, distances ahead,
                                      word_work work, __m256i *least)
{
    PREFETCH(source, ahead.input);
    PREFETCH(samples, ahead.output);
    const __m256i a = to_samples(LOAD(source), format, work), b = to_samples(LOAD(source + 32), format, work);
    STORE(samples, a);
    STORE(samples + 32, b);
    *least = _mm256_min_epu16(*least, _mm256_min_epu16(a, b));
    return _mm256_or_si256(a, b);
}

AVX2 ALWAYS_INLINE uint32_t words(const uint8_t *source, uint8_t *samples, size_t count, word_format format,
                                  distances ahead, word_work work)
{
    const size_t last = count - WORDS;
    __m256i seen = _mm256_setzero_si256(), least = _mm256_set1_epi8(-1);
#pragma GCC unroll 2
    for (size_t i = 0; i < last; i += WORDS)
        seen = _mm256_or_si256(seen, words_step(source + 2 * i, samples + 2 * i, format, ahead, work, &least));
    seen = _mm256_or_si256(seen, words_step(source + 2 * last, samples + 2 * last, format, ahead, work, &least));

    __m128i folded = _mm_or_si128(_mm256_castsi256_si128(seen), _mm256_extracti128_si256(seen, 1));
    folded = _mm_or_si128(folded, _mm_srli_si128(folded, 8));
    const uint32_t two = _mm_cvtsi128_si32(_mm_or_si128(folded, _mm_srli_si128(folded, 4)));
    const bool has_zero = _mm256_movemask_epi8(_mm256_cmpeq_epi16(least, _mm256_setzero_si256()));
    return (uint16_t)(two | two >> 16) | (has_zero ? ZERO_SAMPLE : 0);
}

AVX2 static uint32_t read_words(const uint8_t *source, uint8_t *samples, size_t count, word_format format, distances ahead)
{
    if (count < WORDS) return scalar_kernels.read_words(source, samples, count, format, ahead);
    if (format.is_signed) return words(source, samples, count, format, ahead, SHIFT_SIGNED);
    if (format.shift) return words(source, samples, count, format, ahead, SHIFT_AND_MASK);
    if (format.bits < 16) return words(source, samples, count, format, ahead, MASK);
    return words(source, samples, count, format, ahead, NOTHING);
}

AVX2 static uint16_t lowest(__m256i words)
{
    return _mm_cvtsi128_si32(
        _mm_minpos_epu16(_mm_min_epu16(_mm256_castsi256_si128(words), _mm256_extracti128_si256(words, 1))));
}

AVX2 static void find_range(const uint8_t *words, size_t count, uint16_t flip, uint16_t range[2])
{
    if (count < 16) return scalar_kernels.find_range(words, count, flip, range);
    const __m256i ones = _mm256_set1_epi8(-1);
    __m256i low = ones, high = _mm256_setzero_si256();
    EACH_STEP(i, count, 16) {
        const __m256i some = _mm256_xor_si256(LOAD(words + 2 * i), _mm256_set1_epi16((short)flip));
        low = _mm256_min_epu16(low, some);
        high = _mm256_max_epu16(high, some);
    }
    range[0] = lowest(low);
    range[1] = ~lowest(_mm256_xor_si256(high, ones));
}

AVX2 static void scale_words(const uint8_t *words, uint8_t *floats, size_t count, uint16_t flip, float zero, float gain)
{
    if (count < 8) return scalar_kernels.scale_words(words, floats, count, flip, zero, gain);
    EACH_STEP(i, count, 8) {
        PREFETCH(floats + 4 * i, OUTPUT_AHEAD);
        const __m128i some = _mm_xor_si128(_mm_loadu_si128((const __m128i *)(words + 2 * i)), _mm_set1_epi16((short)flip));
        const __m256 values = _mm256_sub_ps(_mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(some)), _mm256_set1_ps(zero));
        STORE(floats + 4 * i, _mm256_castps_si256(_mm256_mul_ps(values, _mm256_set1_ps(gain))));
    }
}

AVX2 ALWAYS_INLINE __m256i product(__m256i values, short by) { return _mm256_mulhrs_epi16(values, _mm256_set1_epi16(by)); }

AVX2 ALWAYS_INLINE __m256i centred(const uint8_t *chroma)
{
    const __m128i bytes = _mm_xor_si128(_mm_loadu_si128((const __m128i *)chroma), _mm_set1_epi8(-128));
    return _mm256_slli_epi16(_mm256_cvtepu8_epi16(bytes), 8);
}

/* One colour of 32 pixels. Each lane has its 8 even pixels, then its 8 odd ones. */
AVX2 ALWAYS_INLINE __m256i levels(__m256i even, __m256i odd, __m256i chroma)
{
    chroma = _mm256_add_epi16(chroma, _mm256_set1_epi16(32));
    return _mm256_packus_epi16(_mm256_srai_epi16(_mm256_adds_epi16(even, chroma), 6),
                               _mm256_srai_epi16(_mm256_adds_epi16(odd, chroma), 6));
}

/* Where in a lane of `levels` byte `n` of its RGB lies, if that byte has this colour. */
#define PLACE(n, colour) ((n) % 3 == (colour) ? (n) / 6 + (n) / 3 % 2 * 8 : -1)
#define PLACES_4(n, colour) PLACE(n, colour), PLACE(n + 1, colour), PLACE(n + 2, colour), PLACE(n + 3, colour)
#define PLACES(n, colour) BOTH_LANES(PLACES_4(n, colour), PLACES_4(n + 4, colour), PLACES_4(n + 8, colour), PLACES_4(n + 12, colour))
#define RGB_FROM(n) \
    (_mm256_shuffle_epi8(r, PLACES(n, 0)) | _mm256_shuffle_epi8(g, PLACES(n, 1)) | _mm256_shuffle_epi8(b, PLACES(n, 2)))

AVX2 static void make_rgb(const uint8_t *y, const uint8_t *cb, const uint8_t *cr, uint8_t *rgb, size_t pairs)
{
    if (pairs < 16) return scalar_kernels.make_rgb(y, cb, cr, rgb, pairs);
    EACH_STEP(i, pairs, 16) {
        PREFETCH(rgb + 6 * i, OUTPUT_AHEAD);
        PREFETCH(rgb + 6 * i, OUTPUT_AHEAD + 64);
        const __m256i luma = _mm256_subs_epu8(LOAD(y + 2 * i), _mm256_set1_epi8(16));
        const __m256i even = product(_mm256_srli_epi16(_mm256_slli_epi16(luma, 8), 1), LUMA_GAIN);
        const __m256i odd = product(_mm256_slli_epi16(_mm256_srli_epi16(luma, 8), 7), LUMA_GAIN);
        const __m256i blue = centred(cb + i), red = centred(cr + i);
        const __m256i r = levels(even, odd, product(red, RED_CR)), b = levels(even, odd, product(blue, BLUE_CB));
        const __m256i g = levels(even, odd, _mm256_add_epi16(product(blue, GREEN_CB), product(red, GREEN_CR)));

        const __m256i first = RGB_FROM(0), second = RGB_FROM(16), third = RGB_FROM(32);
        STORE(rgb + 6 * i, _mm256_permute2x128_si256(first, second, 0x20));
        STORE(rgb + 6 * i + 32, _mm256_blend_epi32(third, first, 0xF0));
        STORE(rgb + 6 * i + 64, _mm256_permute2x128_si256(second, third, 0x31));
    }
}

const kernel_table avx2_kernels = {
    "avx2", split_uyvy, split_yuyv, read_words, find_range, scale_words, look_up_words, make_rgb,
};
#endif
