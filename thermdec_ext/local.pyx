# distutils: extra_compile_args = -ffp-contract=off
"""Local gain. One curve for the whole plane has given each word a tone; here each neighbourhood spreads its own tones.

    node ---- node    A node of the grid tallies the tones around it, and makes of them a curve from tones to levels.
      |  cell  |      A pixel's level is a blend of what the four nodes of its cell make of its tone.
    node ---- node

Tones push each other apart only if they are near, so a hot object does not darken its surroundings. And only the tones
of a surface that has texture give way, so a plain one is not shaded towards its edges. Either would be a halo.
"""

from libc.stdint cimport int32_t, uint16_t
from libc.stdlib cimport abs, calloc, free
from libc.string cimport memcpy

from .planes cimport LEVELS, SIGN
from .rows cimport KNOT_STEP, KNOTS, NAN_WORD, kernels, tone_rows

cdef enum:
    NOISE_SAMPLES = 1024
    CELL_SAMPLES = 8  # along each side of a cell
    LARGEST_SMALL = 400  # a plane with no longer side has cells of 16 pixels, and any other of 32
    REACH = 16  # pixels across and down, between those that are compared for texture
    ROUGHEST = 48  # texture is in 16ths of the noise, and no one pixel counts for more than this

cdef double LEAST_NOISE = 0.7  # words. Rounding to them makes contours, even where there is no noise
cdef float PLAIN = 13, TEXTURED = 19  # the mean textures at which tones begin to give way, and do so fully
cdef float MARGIN = 10  # levels left free at each end of the palette, for tones to be pushed into
cdef float LEAST_RISE = 5  # levels from one knot to the next, so that what is warmer stays brighter
cdef float[7] PUSHES = [0, 42, 66, 66, 44, 22, 0]  # levels, by how many knots apart two tones are

cdef float[KNOTS][KNOTS] PUSH_ON  # [from][onto]
for source in range(KNOTS):
    for target in range(KNOTS):
        PUSH_ON[source][target] = PUSHES[min(abs(target - source), 6)] * (1 if target > source else -1)


cdef struct Tally:  # a sample is shared between the knots on each side of its tone
    int32_t weights[KNOTS]
    int32_t textures[KNOTS]  # times those weights


cdef struct Grid:
    Py_ssize_t width  # of the plane
    Py_ssize_t height
    int cell_bits  # a cell's side is 2 to this power
    Py_ssize_t columns  # of nodes
    Py_ssize_t rows
    Tally* tallies
    uint8_t* curves  # KNOTS levels for each node


cdef inline uint16_t word_at(const Words* words, Py_ssize_t index) noexcept nogil:
    cdef uint16_t word = 0
    memcpy(&word, words.pixels + 2 * index, 2)
    return word


cdef inline bint is_nan(const Words* words, Py_ssize_t index) noexcept nogil:
    return words.are_rounded and word_at(words, index) == NAN_WORD


cdef inline int difference(const Words* words, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
    cdef int flip = SIGN if words.low < 0 else 0
    return (word_at(words, one) ^ flip) - (word_at(words, other) ^ flip)


cdef double find_noise(const Words* words, Py_ssize_t width) noexcept nogil:
    """Its standard deviation in words, from how far blocks of 2 x 2 pixels are from lying in a plane."""
    cdef int32_t twists[NOISE_SAMPLES]
    cdef int32_t total, limit
    cdef int index, count = 0, nonzero = 0
    cdef Py_ssize_t at, below, starts = words.count - width
    for index in range(NOISE_SAMPLES if starts else 0):
        at = index * <long long>2654435761 % starts  # jumps of a large prime fall in step with no pattern
        below = at + width
        if at % width == width - 1:
            continue
        if is_nan(words, at) or is_nan(words, at + 1) or is_nan(words, below) or is_nan(words, below + 1):
            continue
        twists[count] = abs(difference(words, at, at + 1) - difference(words, below, below + 1))
        nonzero += twists[count] != 0
        count += 1

    # Edges must not count, so each round clips at twice the last mean. Nor must a clipped sky, whose twists are zero;
    # but if nearly all are zero, the plane has no noise, and the rest are edges.
    cdef double mean = 1 << 17
    for _ in range(10):
        limit = <int32_t>(2 * mean) + 1
        total = 0
        for index in range(count):
            total += min(twists[index], limit)
        mean = total / <double>max(nonzero, count // 8, 1)
    return max(mean / 1.55, LEAST_NOISE)  # that is the mean for normal noise of 1


cdef void tally_tones(Grid grid, Words words, double noise, const uint32_t* tones) noexcept nogil:
    """A pixel's texture is the lesser difference from two on opposite sides. At a mere edge, one is on its own side."""
    cdef Py_ssize_t x, y = 0, at, above, below, cell = 1 << grid.cell_bits, step = cell // CELL_SAMPLES
    cdef float per_word = 16 / noise
    cdef int tone, knot, part, before, after, texture
    cdef Tally* nodes
    cdef Tally* tally
    while y < grid.height:
        above = max(y - REACH, 0) * grid.width
        below = min(y + REACH, grid.height - 1) * grid.width
        nodes = grid.tallies + (y + cell // 2 >> grid.cell_bits) * grid.columns
        x = y // step % step  # staggered, so that every column is seen
        while x < grid.width:
            at = y * grid.width + x
            if not is_nan(&words, at):
                before = difference(&words, at, above + max(x - REACH, 0))
                after = difference(&words, at, below + min(x + REACH, grid.width - 1))
                texture = min(<int>(min(abs(before), abs(after)) * per_word), ROUGHEST)
                tone = <uint16_t>tones[word_at(&words, at)]
                knot, part = tone // KNOT_STEP, tone % KNOT_STEP
                tally = nodes + (x + cell // 2 >> grid.cell_bits)
                tally.weights[knot] += KNOT_STEP - part
                tally.weights[knot + 1] += part
                tally.textures[knot] += (KNOT_STEP - part) * texture
                tally.textures[knot + 1] += part * texture
            x += step
        y += step


cdef Tally tally_around(const Grid* grid, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    """Of a node and its eight neighbours, weighted 1, 2, 1 each way."""
    cdef Tally total
    cdef const Tally* tally
    cdef Py_ssize_t x, y
    cdef int knot, doublings
    for knot in range(KNOTS):
        total.weights[knot] = total.textures[knot] = 0
    for y in range(max(row - 1, 0), min(row + 2, grid.rows)):
        for x in range(max(column - 1, 0), min(column + 2, grid.columns)):
            tally = &grid.tallies[y * grid.columns + x]
            doublings = (y == row) + (x == column)
            for knot in range(KNOTS):
                total.weights[knot] += tally.weights[knot] << doublings
                total.textures[knot] += tally.textures[knot] << doublings
    return total


cdef inline float near(const int32_t* counts, int knot) noexcept nogil:
    return counts[max(knot - 1, 0)] + 2 * counts[knot] + counts[min(knot + 1, KNOTS - 1)]


cdef void find_levels(Tally tally, uint8_t* curve) noexcept nogil:
    cdef float pushes[KNOTS]
    cdef float rising[KNOTS]
    cdef float texture, give, total = 1
    cdef int knot, other
    for knot in range(KNOTS):
        pushes[knot] = 0
    for other in range(KNOTS):
        total += tally.weights[other]
        for knot in range(KNOTS):
            pushes[knot] += tally.weights[other] * PUSH_ON[other][knot]

    # With the least rise taken out, the curve must only never fall. Where it would, take the mean of the highest level
    # before and the lowest after.
    cdef float spare = LEVELS - 1 - (KNOTS - 1) * LEAST_RISE, highest = 0, lowest = spare
    cdef float levels[KNOTS]
    for knot in range(KNOTS):
        texture = near(tally.textures, knot) / (near(tally.weights, knot) + total / 64)  # a few samples prove nothing
        give = min(max((texture - PLAIN) / (TEXTURED - PLAIN), <float>0), <float>1)
        levels[knot] = MARGIN + knot * ((spare - 2 * MARGIN) / (KNOTS - 1)) + give * pushes[knot] / total
        levels[knot] = min(max(levels[knot], <float>0), spare)
        rising[knot] = highest = max(highest, levels[knot])
    for knot in reversed(range(KNOTS)):
        lowest = min(lowest, levels[knot])
        curve[knot] = <uint8_t>((rising[knot] + lowest + 1) / 2 + knot * LEAST_RISE)


cdef void blend_curves(Grid grid, Py_ssize_t y, uint8_t* curves) noexcept nogil:
    """Those of the nodes above and below a row."""
    cdef Py_ssize_t index, count = grid.columns * KNOTS
    cdef const uint8_t* above = grid.curves + (y >> grid.cell_bits) * count
    cdef uint16_t down = <uint8_t>(y << 8 - grid.cell_bits), up = 256 - down
    for index in range(count):
        curves[index] = <uint16_t>(above[index] * up + above[count + index] * down + 128) >> 8


cdef void find_tones(
    const Words* words, Py_ssize_t width, Py_ssize_t y, const uint32_t* tones, uint16_t* row
) noexcept nogil:
    """With the first and the last once more, beyond the ends."""
    kernels().look_up_words(words.pixels + 2 * y * width, <uint8_t*>(row + 1), width, tones, 2)
    row[0], row[width + 1] = row[1], row[width]


cdef void paint_rows(
    Grid grid, Words words, const uint32_t* tones, const uint32_t* colours, uint16_t* room, uint8_t* rgb
) noexcept nogil:
    """`room` has five rows as wide as the grid has columns: three of tones in turn, the levels and the curves."""
    cdef Py_ssize_t x, y, width = grid.width, pitch = grid.columns << grid.cell_bits
    cdef uint16_t* ring[3]
    for y in range(3):
        ring[y] = room + y * pitch
    cdef uint16_t* levels = room + 3 * pitch
    cdef uint8_t* curves = <uint8_t*>(room + 4 * pitch)
    cdef uint32_t palette[LEVELS + 1]
    memcpy(palette, colours, LEVELS * sizeof(uint32_t))
    palette[<int>LEVELS] = 0  # for NaN

    cdef tone_rows rows
    find_tones(&words, width, 0, tones, ring[0])
    rows.middle = rows.below = ring[0] + 1
    for y in range(grid.height):
        rows.above, rows.middle = rows.middle, rows.below
        if y + 1 < grid.height:
            find_tones(&words, width, y + 1, tones, ring[(y + 1) % 3])
            rows.below = ring[(y + 1) % 3] + 1
        blend_curves(grid, y, curves)
        kernels().shade_tones(rows, curves, grid.columns - 1, grid.cell_bits, levels)
        if words.are_rounded:
            for x in range(width):
                levels[x] = LEVELS if word_at(&words, y * width + x) == NAN_WORD else levels[x]
        kernels().look_up_words(<uint8_t*>levels, rgb + 3 * y * width, width, palette, 3)


cdef bint paint_locally(
    const Words* words, Py_ssize_t width, double noise, const uint32_t* tones, const uint32_t* colours, uint8_t* rgb
) noexcept nogil:
    """`tones` has each word's tone in both halves of its entry. Returns False if there is no memory."""
    cdef Grid grid
    grid.width, grid.height = width, words.count // width
    grid.cell_bits = 4 if max(grid.width, grid.height) <= LARGEST_SMALL else 5
    grid.columns = (grid.width - 1 >> grid.cell_bits) + 2
    grid.rows = (grid.height - 1 >> grid.cell_bits) + 2
    cdef Py_ssize_t node, nodes = grid.rows * grid.columns
    grid.tallies = <Tally*>calloc(nodes * (sizeof(Tally) + KNOTS) + 5 * 2 * (grid.columns << grid.cell_bits), 1)
    if not grid.tallies:
        return False
    grid.curves = <uint8_t*>(grid.tallies + nodes)

    tally_tones(grid, words[0], noise, tones)
    for node in range(nodes):
        find_levels(tally_around(&grid, node // grid.columns, node % grid.columns), grid.curves + node * KNOTS)
    paint_rows(grid, words[0], tones, colours, <uint16_t*>(grid.curves + nodes * KNOTS), rgb)
    free(grid.tallies)
    return True
