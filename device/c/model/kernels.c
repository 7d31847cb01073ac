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

#if defined(__GNUC__) && defined(__ARM_ARCH_6M__)
/* The C below, with its sums in the upper registers, which compilers do not use for them. */
#define UNUSED __attribute__((unused))
static __attribute__((naked,
                      noinline)) void four_rows(UNUSED const int8_t *row, UNUSED unsigned inputs,
                                                UNUSED const int16_t *in, UNUSED int32_t *sums) {
    __asm__(".syntax unified\n"
            "push {r4-r7, lr}\n mov r4, r8\n mov r5, r9\n push {r3-r5}\n"
            "movs r4, #0\n mov r8, r4\n mov r9, r4\n mov ip, r4\n mov lr, r4\n"
            "adds r3, r0, r1\n adds r4, r3, r1\n adds r5, r4, r1\n subs r1, #1\n"
            "1: lsls r6, r1, #1\n ldrsh r6, [r2, r6]\n"
            "ldrsb r7, [r0, r1]\n muls r7, r6, r7\n add r8, r7\n"
            "ldrsb r7, [r3, r1]\n muls r7, r6, r7\n add r9, r7\n"
            "ldrsb r7, [r4, r1]\n muls r7, r6, r7\n add ip, r7\n"
            "ldrsb r7, [r5, r1]\n muls r7, r6, r7\n add lr, r7\n"
            "subs r1, #1\n bpl 1b\n"
            "mov r0, r8\n mov r1, r9\n mov r2, ip\n mov r6, lr\n"
            "pop {r3-r5}\n stmia r3!, {r0-r2, r6}\n mov r8, r4\n mov r9, r5\n pop {r4-r7, pc}");
}
#else
/* Four rows share each load of the inputs. */
static BW_APART void four_rows(const int8_t *row, unsigned inputs, const int16_t *in,
                               int32_t *sums) {
    const int8_t *second = row + inputs, *third = second + inputs, *fourth = third + inputs;
    int32_t a = 0, b = 0, c = 0, d = 0;
    size_t i;
    for (i = 0; i != inputs; i++) {
        a += (int32_t)BW_READ(row[i]) * in[i];
        b += (int32_t)BW_READ(second[i]) * in[i];
        c += (int32_t)BW_READ(third[i]) * in[i];
        d += (int32_t)BW_READ(fourth[i]) * in[i];
    }
    sums[0] = a;
    sums[1] = b;
    sums[2] = c;
    sums[3] = d;
}
#endif

static BW_APART int32_t one_row(const int8_t *row, unsigned inputs, const int16_t *in) {
    int32_t sum = 0;
    int last = (int)inputs - 1;
    do sum += (int32_t)BW_READ(row[last]) * in[last];
    while (--last >= 0);
    return sum;
}

static BW_APART void activate(const bw_layer_view *view, const uint8_t *bias, const int32_t *sum,
                              int16_t *out, const int16_t *end) {
    do {
        const int32_t value = (int32_t)((uint32_t)*sum++ + bw_word(bias)) >> view->shift;
        *out = (int16_t)bw_clip(value, view->low, view->high);
        bias += 4;
    } while (++out != end);
}

void bw_layer(const uint8_t *layer, const int16_t *in, int16_t *out) {
    const bw_layer_view view = bw_view_layer(layer);
    unsigned unit, count;
    for (unit = 0; unit < view.outputs; unit += count) {
        const int8_t *row = view.weights + unit * view.inputs;
        int32_t sums[4];
        count = unit + 4 <= view.outputs ? 4 : 1;
        if (count == 4) four_rows(row, view.inputs, in, sums);
        else sums[0] = one_row(row, view.inputs, in);
        activate(&view, view.biases + 4 * unit, sums, out + unit, out + unit + count);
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
