/* The inner loops. kernels.c has them in portable C, and kernels_dsp.c for Arm's DSP extension. */
#ifndef BW_KERNELS_H
#define BW_KERNELS_H

#include "fixed.h"
#include "model.h"

#define BW_LAGS (2 * BW_MAX_LAG + 1)

/* The sum of a[i] * b[i], for a count of 2 or more. The caller bounds the values so that it fits.
 */
int32_t bw_dot(const int16_t *a, const int16_t *b, int count);

/* bw_log2 of the sum of (a[i] - b[i])^2, for values within 2^11 and a count from 2 to 64. */
int32_t bw_distance(const int16_t *a, const int16_t *b, int count);

/* bw_dot of BW_SLOPE_SIZE values of `known` with `slope` + 0, + 1 and so on. */
void bw_lagged_dots(const int16_t *slope, const int16_t *known, int32_t dots[BW_LAGS]);

/* bw_follow on each of `count` values within 2^11, for a count of 2 or more and `bits` up to 3. */
void bw_follow_all(int16_t *means, const int16_t *values, int count, int bits);

/* One block of the low-pass, saturated. `x` has 2 * BW_LOWPASS_DELAY older values first. */
void bw_lowpass(const int16_t *x, int16_t *out);

/* Every second output of a filter with four taps in 1/4096, rounded: `count` of them from
 * 2 * count + 2 values. `out` may overlap `x` if it does not start after it. */
void bw_halve(const int16_t *x, const int16_t *taps, int16_t *out, int count);

/* A network's values are kept in the order that suits the kernels: value i is at BW_SLOT(i). */
#define BW_SLOT(i) (BW_DSP ? (i) ^ (((i) ^ (i) >> 1) & 1u) * 3u : (i))

/* Declares room for a network's values: two halves of BW_MAX_WIDTH, on a word's boundary. */
#if BW_DSP
#define BW_VALUES(name) int16_t name[2 * BW_MAX_WIDTH] __attribute__((aligned(4)))
#else
#define BW_VALUES(name) int16_t name[2 * BW_MAX_WIDTH]
#endif

/* Puts `count` bytes, a multiple of 4, into their slots. */
void bw_widen(const int8_t *bytes, int16_t *values, unsigned count);

/* Runs a layer of a checked model, which keeps its sums below 2^30. */
void bw_layer(const uint8_t *layer, const int16_t *in, int16_t *out);

/* The first prototype from `from` to `end` whose squared distance to a point is below `*bound`,
 * which becomes that distance; or `end`. The point's values are given negated. */
const int8_t *bw_find_nearer(const int8_t *from, const int8_t *end, unsigned width,
                             const int16_t *negated, int32_t *bound);

#endif
