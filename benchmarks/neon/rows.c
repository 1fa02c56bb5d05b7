/* Does one job on some rows of a BT.656 picture. usage: rows split|luma|swap|rgb thermdec|libyuv ROWS */
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

enum { WIDTH = 720, STRIDE = 1728, MOST_ROWS = 99 };
static uint8_t source[MOST_ROWS * STRIDE], y[MOST_ROWS * WIDTH], cb[sizeof y], cr[sizeof y], rgb[3 * sizeof y];

typedef int four_planes(uint8_t *, int, uint8_t *, int, uint8_t *, int, uint8_t *, int, int width, int height);
typedef void two_planes(uint8_t *, int, uint8_t *, int, int width, int height);

static void with_thermdec(const char *job, int rows)
{
    const bool split = !strcmp(job, "split"), luma = !strcmp(job, "luma"), swap = !strcmp(job, "swap");
    const distances ahead = {2 * STRIDE, 2 * WIDTH};
    const word_format big_endian = {.big_endian = true, .bits = 16};
    for (int row = 0; row < rows; row++) {
        const int at = row * WIDTH;
        if (split) neon_kernels.split_uyvy(source + row * STRIDE, y + at, cb + at / 2, cr + at / 2, WIDTH / 2, ahead);
        else if (luma) neon_kernels.split_uyvy(source + row * STRIDE, y + at, NULL, NULL, WIDTH / 2, ahead);
        else if (swap) neon_kernels.read_words(source + row * STRIDE, rgb + 2 * at, WIDTH, big_endian, ahead);
        else neon_kernels.make_rgb(y + at, cb + at / 2, cr + at / 2, rgb + 3 * at, WIDTH / 2);
    }
}

static void with_libyuv(const char *job, int rows)
{
    void *library = dlopen("libyuv.so.0", RTLD_NOW);
    if (!library) abort();
    ((int (*)(void))dlsym(library, "InitCpuFlags"))();
    *(int *)dlsym(library, "cpu_info_") |= 0x7; /* NEON, which it may look for in the host's /proc/cpuinfo */
    if (!strcmp(job, "split"))
        ((four_planes *)dlsym(library, "UYVYToI422"))(source, STRIDE, y, WIDTH, cb, WIDTH / 2, cr, WIDTH / 2, WIDTH, rows);
    else if (!strcmp(job, "luma"))
        ((two_planes *)dlsym(library, "UYVYToY"))(source, STRIDE, y, WIDTH, WIDTH, rows);
    else if (!strcmp(job, "swap"))
        ((two_planes *)dlsym(library, "SwapUVPlane"))(source, STRIDE, rgb, 2 * WIDTH, WIDTH, rows);
    else
        ((four_planes *)dlsym(library, "I422ToRAW"))(y, WIDTH, cb, WIDTH / 2, cr, WIDTH / 2, rgb, 3 * WIDTH, WIDTH, rows);
}

int main(int count, char **arguments)
{
    const int rows = count == 4 ? atoi(arguments[3]) : 0;
    if (rows < 1 || rows > MOST_ROWS) return 2;
    (strcmp(arguments[2], "libyuv") ? with_thermdec : with_libyuv)(arguments[1], rows);
}
