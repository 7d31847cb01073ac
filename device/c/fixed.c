#include "fixed.h"

int8_t bw_byte(int32_t x, int bits) { return (int8_t)bw_clip_seldom(x >> bits, 127); }

/* Shifts a value above 0 up until its top bit is set, and returns where that bit was. */
static inline int32_t normalise(uint32_t *x) {
#if defined(__GNUC__) && (BW_DSP || defined(__x86_64__) || defined(__aarch64__))
    int zeros = __builtin_clz(*x);
    *x <<= zeros;
    return 31 - zeros;
#else
    int32_t place = 31;
    int bits;
    BW_UNROLL
    for (bits = 16; bits; bits >>= 1) {
        if (!(*x >> (32 - bits))) {
            *x <<= bits;
            place -= bits;
        }
    }
    return place;
#endif
}

int32_t bw_log2(int32_t x) {
    uint32_t top = (uint32_t)x;
    int32_t octaves, fraction;
    if (x < 1) return 0;
    octaves = normalise(&top);
    fraction = (int32_t)(top >> 23) & 255;
    return octaves * 256 + fraction + ((fraction * (256 - fraction) * 89) >> 16);
}

#if BW_DSP
/* Newton's method, from above: these cores divide in one instruction. */
int32_t bw_sqrt(int32_t x) {
    int32_t root, next;
    if (x < 1) return 0;
    next = 1 << (33 - __builtin_clz((uint32_t)x)) / 2;
    do {
        root = next;
        next = (root + x / root) >> 1;
    } while (next < root);
    return root;
}
#else
int32_t bw_sqrt(int32_t x) {
    int32_t root = 0, bit;
    for (bit = 16384; bit; bit >>= 1) {
        if ((root + bit) * (root + bit) <= x) root += bit;
    }
    return root;
}
#endif

int32_t bw_correlation(int32_t dot, int32_t norm_a, int32_t norm_b) {
    uint32_t quarters = (uint32_t)bw_abs(dot) * 4u / (uint32_t)bw_max(norm_a, 1);
    int32_t size = bw_min((int32_t)(quarters * 256u / (uint32_t)bw_max(norm_b, 1)), 1024);
    return dot < 0 ? -size : size;
}

int32_t bw_vertex(int32_t before, int32_t peak, int32_t after) {
    int32_t bend = 2 * peak - before - after, tilt = 4 * bw_abs(after - before);
    int32_t quarters = (tilt > bend) + (tilt > 3 * bend);
    return bend <= 0 ? 0 : after > before ? quarters : -quarters;
}
