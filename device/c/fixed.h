/* Integer arithmetic shared by the stages. Every value stays within 30 bits and a sign. */
#ifndef BW_FIXED_H
#define BW_FIXED_H

#include "port.h"

/* C99 leaves >> of a negative number to the compiler; the pipeline needs it to floor. */
typedef char bw_shift_must_floor[(-3 >> 1) == -2 ? 1 : -1];

static inline int32_t bw_abs(int32_t x) { return x < 0 ? -x : x; }
static inline int32_t bw_min(int32_t a, int32_t b) { return a < b ? a : b; }
static inline int32_t bw_max(int32_t a, int32_t b) { return a > b ? a : b; }
static inline int32_t bw_clip(int32_t x, int32_t low, int32_t high) {
    return x < low ? low : x > high ? high : x;
}

/* bw_clip to +-limit with one comparison, for values that are mostly within it. */
static inline int32_t bw_clip_seldom(int32_t x, int32_t limit) {
    return BW_SELDOM((uint32_t)(x + limit) > 2 * (uint32_t)limit) ? (x < 0 ? -limit : limit) : x;
}

/* Moves `mean` towards `x` by 2^-bits of the way, rounding to nearest. */
static inline int32_t bw_follow(int32_t mean, int32_t x, int bits) {
    return mean + ((x - mean + (((int32_t)1 << bits) >> 1)) >> bits);
}

/* x >> bits, clipped to +-127. */
int8_t bw_byte(int32_t x, int bits);

/* 256 * log2(x), to within 4; 0 for x below 1. */
int32_t bw_log2(int32_t x);

/* floor(sqrt(x)) for 0 <= x < 2^30. */
int32_t bw_sqrt(int32_t x);

/* dot / (norm_a * norm_b) in 1/1024, truncated towards 0 and clipped to +-1024. */
int32_t bw_correlation(int32_t dot, int32_t norm_a, int32_t norm_b);

/* Where the parabola through three equally spaced values peaks, in quarters from -2 to 2. */
int32_t bw_vertex(int32_t before, int32_t peak, int32_t after);

#endif
