/* The inner loops in portable C. They are shaped for the Cortex-M0, which has eight registers to
 * work in, and loads signed values only through an index. */
#include "kernels.h"

#if !BW_DSP

int32_t bw_dot(const int16_t *a, const int16_t *b, int count) {
    int32_t sum = 0;
    count--;
    do sum += (int32_t)a[count] * b[count];
    while (--count >= 0);
    return sum;
}

int32_t bw_distance(const int16_t *a, const int16_t *b, int count) {
    int32_t sum = 0;
    count--;
    do {
        int32_t difference = a[count] - b[count];
        sum += difference * difference;
    } while (--count >= 0);
    return bw_log2(sum);
}

void bw_lagged_dots(const int16_t *slope, const int16_t *known, int32_t dots[BW_LAGS]) {
    int lag, i;
    for (lag = 0; lag < BW_LAGS; lag++, slope++) {
        int32_t sum = 0;
        BW_UNROLL
        for (i = 0; i < BW_SLOPE_SIZE; i++) sum += (int32_t)slope[i] * known[i];
        dots[lag] = sum;
    }
}

void bw_follow_all(int16_t *means, const int16_t *values, int count, int bits) {
    while (count--) means[count] = (int16_t)bw_follow(means[count], values[count], bits);
}

void bw_lowpass(const int16_t *x, int16_t *out) {
    const int16_t *end = out + BW_BLOCK_TICKS;
    do {
        int32_t sum = BW_LOWPASS_0 * ((int32_t)x[0] + x[6]) +
                      BW_LOWPASS_1 * ((int32_t)x[1] + x[5]) +
                      BW_LOWPASS_2 * ((int32_t)x[2] + x[4]) + BW_LOWPASS_3 * (int32_t)x[3];
        sum = ((sum >> (BW_LOWPASS_BITS - 1)) + 1) >> 1;
        *out = (int16_t)(BW_SELDOM(sum != (int16_t)sum) ? 32767 ^ sum >> 31 : sum);
        x++;
    } while (++out != end);
}

void bw_halve(const int16_t *x, const int16_t *taps, int16_t *out, int count) {
    const int16_t *end = out + count;
    int32_t a = BW_READ(taps[0]), b = BW_READ(taps[1]), c = BW_READ(taps[2]), d = BW_READ(taps[3]);
    do {
        *out = (int16_t)((((a * x[0] + b * x[1] + c * x[2] + d * x[3]) >> 11) + 1) >> 1);
        x += 2;
    } while (++out != end);
}

void bw_widen(const int8_t *bytes, int16_t *values, unsigned count) {
    while (count--) values[count] = bytes[count];
}

/* Two rows share each load of the inputs. Their sums come back as the halves of one value, because
 * a pointer to them would take a register too many. */
static BW_APART uint64_t two_rows(const int8_t *first, const int8_t *second, const int16_t *in,
                                  int last) {
    int32_t low = 0, high = 0;
    do {
        low += (int32_t)BW_READ(first[last]) * in[last];
        high += (int32_t)BW_READ(second[last]) * in[last];
    } while (--last >= 0);
    return (uint64_t)(uint32_t)high << 32 | (uint32_t)low;
}

void bw_layer(const uint8_t *layer, const int16_t *in, int16_t *out) {
    const bw_layer_view view = bw_view_layer(layer);
    const int8_t *row = view.weights;
    uint64_t sums = 0;
    unsigned unit;
    for (unit = 0; unit < view.outputs; unit++, row += view.inputs, sums >>= 32) {
        int32_t sum;
        if (unit % 2 == 0) {
            const int8_t *second = unit + 1 < view.outputs ? row + view.inputs : row;
            sums = two_rows(row, second, in, (int)view.inputs - 1);
        }
        sum = (int32_t)((uint32_t)sums + bw_word(view.biases + 4 * unit));
        out[unit] = (int16_t)bw_clip(sum >> view.shift, view.low, view.high);
    }
}

/* What is left of `bound` after the squared distance, or a value below 1 once nothing is. */
static BW_APART int32_t left_after(const int8_t *stored, const int16_t *negated, const int16_t *end,
                                   int32_t bound) {
    int i;
    do {
        BW_UNROLL
        for (i = 0; i < 4; i++) {
            int32_t difference = BW_READ(stored[i]) + negated[i];
            bound -= difference * difference;
        }
        stored += 4;
    } while (bound > 0 && (negated += 4) != end);
    return bound;
}

const int8_t *bw_find_nearer(const int8_t *from, const int8_t *end, unsigned width,
                             const int16_t *negated, int32_t *bound) {
    for (; from != end; from += width) {
        int32_t left = left_after(from, negated, negated + width, *bound);
        if (left > 0) {
            *bound -= left;
            break;
        }
    }
    return from;
}

#endif
