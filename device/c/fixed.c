#include "fixed.h"

int8_t bw_byte(int32_t x, int bits) { return (int8_t)bw_clip(x >> bits, -127, 127); }

int32_t bw_log2(int32_t x) {
    uint32_t top = x < 1 ? 1u : (uint32_t)x;
    int32_t octaves = 31, fraction;
    if (!(top >> 16)) { top <<= 16; octaves -= 16; }
    if (!(top >> 24)) { top <<= 8; octaves -= 8; }
    if (!(top >> 28)) { top <<= 4; octaves -= 4; }
    if (!(top >> 30)) { top <<= 2; octaves -= 2; }
    if (!(top >> 31)) { top <<= 1; octaves -= 1; }
    fraction = (int32_t)(top >> 23) & 255;
    return octaves * 256 + fraction + ((fraction * (256 - fraction) * 89) >> 16);
}

int32_t bw_sqrt(int32_t x) {
    int32_t root = 0, bit;
    for (bit = 16384; bit; bit >>= 1) {
        if ((root + bit) * (root + bit) <= x) root += bit;
    }
    return root;
}

int32_t bw_dot(const int16_t *a, const int16_t *b, int count) {
    int32_t sum = 0;
    while (count--) sum += (int32_t)*a++ * *b++;
    return sum;
}

int32_t bw_distance(const int16_t *a, const int16_t *b, int count) {
    int32_t sum = 0;
    while (count--) {
        int32_t difference = (int32_t)*a++ - *b++;
        sum += difference * difference;
    }
    return bw_log2(sum);
}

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
