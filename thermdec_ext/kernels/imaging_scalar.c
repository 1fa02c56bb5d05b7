/* Plain C: the definition of each kernel of imaging.h. The vector twins hand it the ends of their rows. */
#include <string.h>

#include "kernels.h"

void scalar_survey_words(const uint8_t *words, size_t count, uint16_t flip, word_survey *survey)
{
    uint16_t low = survey->low, high = survey->high;
    uint32_t sum = survey->sum;
    for (size_t i = 0; i < count; i++) {
        uint16_t word;
        memcpy(&word, words + 2 * i, sizeof word);
        word ^= flip;
        low = word < low ? word : low;
        high = word > high ? word : high;
        sum += word;
    }
    *survey = (word_survey){low, high, sum};
}

void scalar_survey_floats(const uint8_t *restrict floats, size_t count, bool add_up, float_survey *restrict survey)
{
    for (size_t i = 0; i < count; i++) {
        float value;
        memcpy(&value, floats + 4 * i, sizeof value);
        if (value != value) continue;
        if (value < survey->low) survey->low = value;
        if (value > survey->high) survey->high = value;
        survey->known++;
        if (add_up) survey->sums[i % SUMS] += value;
    }
}

void scalar_quantise_floats(const uint8_t *restrict floats, uint8_t *restrict words, size_t count, ladder steps)
{
    for (size_t i = 0; i < count; i++) quantise_one(floats + 4 * i, words + 2 * i, steps);
}

estimator estimator_of(ladder steps)
{
    const double gain = FRACTIONS / steps.step, middle = (steps.low + steps.high) / 2;
    if (!(1e-20 < gain && gain < 1e30 && fabs(middle) < 1e30)) return (estimator){.is_sound = false};
    const double least = (steps.low - (float)middle) * gain, most = least + (double)FRACTIONS * quantise(steps.high, steps);
    const double reach = 10000.0 * FRACTIONS;
    if (!(-reach < least && least <= 0 && (steps.high - (float)middle) * gain < reach)) return (estimator){.is_sound = false};
    return (estimator){true, middle, gain, least, most, FRACTIONS / 2 + DOUBT - least};
}
