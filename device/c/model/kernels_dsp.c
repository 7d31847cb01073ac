/* The inner loops for Arm's DSP extension, two values at a time. */
#include "kernels.h"

#if BW_DSP
#include "dsp.h"

int32_t bw_dot(const int16_t *a, const int16_t *b, int count) {
    const int16_t *end = a + count;
    int32_t sum = count & 1 ? *a++ * *b++ : 0;
    do {
        sum = add_products(sum, load(a), load(b));
        b += 2;
    } while ((a += 2) != end);
    return sum;
}

int32_t bw_distance(const int16_t *a, const int16_t *b, int count) {
    const int16_t *end = a + count;
    int32_t sum = count & 1 ? *a++ - *b++ : 0;
    sum *= sum;
    do {
        pair difference = subtract(load(a), load(b));
        sum = add_products(sum, difference, difference);
        b += 2;
    } while ((a += 2) != end);
    return bw_log2(sum);
}

void bw_lagged_dots(const int16_t *slope, const int16_t *known, int32_t dots[BW_LAGS]) {
    const int16_t *end = known + BW_SLOPE_SIZE;
    int32_t sums[BW_LAGS];
    int lag;
    BW_UNROLL
    for (lag = 0; lag < BW_LAGS; lag++) sums[lag] = 0;
    do {
        pair both = load(known);
        BW_UNROLL
        for (lag = 0; lag < BW_LAGS; lag++) {
            sums[lag] = add_products(sums[lag], load(slope + lag), both);
        }
        slope += 2;
    } while ((known += 2) != end);
    BW_UNROLL
    for (lag = 0; lag < BW_LAGS; lag++) dots[lag] = sums[lag];
}

/* No instruction shifts both halves, so they are lifted above 0, shifted as one word and masked. */
void bw_follow_all(int16_t *means, const int16_t *values, int count, int bits) {
    const int16_t *end = means + count;
    const pair lift = (4096u + (1u << bits >> 1)) * PAIR(1, 1), drop = PAIR(4096, 4096) >> bits;
    const pair mask = (0xffffu >> bits) * PAIR(1, 1);
    if (count & 1) {
        *means = (int16_t)bw_follow(*means, *values++, bits);
        means++;
    }
    do {
        pair both = load(means), step = add(subtract(load(values), both), lift) >> bits & mask;
        store(means, add(both, subtract(step, drop)));
        values += 2;
    } while ((means += 2) != end);
}

/* The filter is symmetric, so the odd outputs use the even ones' taps crossed and in reverse. */
void bw_lowpass(const int16_t *x, int16_t *out) {
    const pair taps[4] = {PAIR(BW_LOWPASS_0, BW_LOWPASS_1), PAIR(BW_LOWPASS_2, BW_LOWPASS_3),
                          PAIR(BW_LOWPASS_2, BW_LOWPASS_1), PAIR(BW_LOWPASS_0, 0)};
    const int16_t *end = out + BW_BLOCK_TICKS;
    do {
        int32_t even = 1 << (BW_LOWPASS_BITS - 1), odd = even;
        int i;
        BW_UNROLL
        for (i = 0; i < 4; i++) {
            pair both = load(x + 2 * i);
            even = add_products(even, both, taps[i]);
            odd = add_crossed_products(odd, both, taps[3 - i]);
        }
        out[0] = saturate(even);
        out[1] = saturate(odd);
        x += 2;
    } while ((out += 2) != end);
}

void bw_halve(const int16_t *x, const int16_t *taps, int16_t *out, int count) {
    const int16_t *end = out + count;
    pair early = load(taps), late = load(taps + 2), both = load(x);
    do {
        int32_t sum = add_products(2048, both, early);
        both = load(x += 2);
        *out = (int16_t)(add_products(sum, both, late) >> 12);
    } while (++out != end);
}

void bw_widen(const int8_t *bytes, int16_t *values, unsigned count) {
    const int8_t *end = bytes + count;
    do {
        pair four = load(bytes);
        store(values, even_bytes(four));
        store(values + 2, odd_bytes(four));
        values += 4;
    } while ((bytes += 4) != end);
}

static inline int32_t add_four_products(int32_t sum, const int8_t *weights, pair even, pair odd) {
    pair four = load(weights);
    return add_products(add_products(sum, even_bytes(four), even), odd_bytes(four), odd);
}

/* Four rows share each load of the inputs. */
static BW_APART void four_rows(const int8_t *row, unsigned inputs, const int16_t *in,
                               const uint8_t *biases, int32_t *sums) {
    const int8_t *end = row + inputs, *third = end + inputs;
    int32_t a = (int32_t)load(biases), b = (int32_t)load(biases + 4);
    int32_t c = (int32_t)load(biases + 8), d = (int32_t)load(biases + 12);
    do {
        pair even, odd;
        __asm__("ldrd %0, %1, [%2], #8" : "=r"(even), "=r"(odd), "+r"(in) : : "memory");
        b = add_four_products(b, row + inputs, even, odd);
        d = add_four_products(d, third + inputs, even, odd);
        c = add_four_products(c, third, even, odd);
        a = add_four_products(a, row, even, odd);
        third += 4;
    } while ((row += 4) != end);
    sums[0] = a;
    sums[1] = b;
    sums[2] = c;
    sums[3] = d;
}

void bw_layer(const uint8_t *layer, const int16_t *in, int16_t *out) {
    const bw_layer_view view = bw_view_layer(layer);
    const pair low = PAIR(view.low, view.low), high = PAIR(view.high, view.high);
    const int8_t *row = view.weights;
    unsigned unit;
    for (unit = 0; unit + 4 <= view.outputs; unit += 4, row += 4 * view.inputs) {
        int32_t sums[4];
        four_rows(row, view.inputs, in, view.biases + 4 * unit, sums);
        store(out + unit, clipped(sums[0] >> view.shift, sums[2] >> view.shift, low, high));
        store(out + unit + 2, clipped(sums[1] >> view.shift, sums[3] >> view.shift, low, high));
    }
    for (; unit < view.outputs; unit++) {
        const int8_t *end = row + view.inputs;
        const int16_t *next = in;
        int32_t sum = (int32_t)load(view.biases + 4 * unit);
        do {
            sum = add_four_products(sum, row, load(next), load(next + 2));
            next += 4;
        } while ((row += 4) != end);
        out[BW_SLOT(unit)] = (int16_t)bw_clip(sum >> view.shift, view.low, view.high);
    }
}

/* `even` and `odd` are the point's values, negated. */
static inline int32_t add_four_squares(int32_t sum, const int8_t *stored, pair even, pair odd) {
    pair four = load(stored);
    even = add_even_bytes(even, four);
    odd = add_odd_bytes(odd, four);
    return add_products(add_products(sum, even, even), odd, odd);
}

/* Most prototypes are out after their first four values, which meet the point's in registers. */
const int8_t *bw_find_nearer(const int8_t *from, const int8_t *end, unsigned width,
                             const int16_t *negated, int32_t *bound) {
    const pair even = load(negated), odd = load(negated + 2);
    const int32_t start = -*bound;
    for (; from != end; from += width) {
        int32_t excess = add_four_squares(start, from, even, odd);
        unsigned i;
        for (i = 4; excess < 0; i += 4) {
            if (i == width) {
                *bound = excess - start;
                return from;
            }
            excess = add_four_squares(excess, from + i, load(negated + i), load(negated + i + 2));
        }
    }
    return end;
}

#endif
