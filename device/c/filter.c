/* Resampling to the tick rate, the hum-free low-pass, and the QRS-band envelope. */
#include "stages.h"

/* Before the stream the signal is taken to have stood at its first value, so no step shows. */
static void prime(bw_filter *f, int16_t first) {
    int i;
    f->started = 1;
    f->held = first == BW_NO_SIGNAL ? 0 : first;
    for (i = 0; i < BW_LOWPASS_PAST; i++) f->resampled[i] = f->held;
    for (i = 0; i < BW_SIGNAL_RING; i++) f->signal[i] = f->held;
}

/* A tick is the mean of the samples that it overlaps. Weights sum to 2^15, so sums fit 2^30.
 * A negative `room` is the part of the held sample that is still to be given out. */
size_t bw_resample(bw_filter *f, const int16_t *samples, size_t count) {
    const int16_t *next = samples, *end = samples + count;
    int16_t *out = f->resampled + BW_LOWPASS_PAST + f->fill;
    int16_t *full = f->resampled + BW_LOWPASS_PAST + BW_BLOCK_TICKS;
    int32_t step = f->step, room = f->room, sum = f->sum, x;
    if (!f->started && count) prime(f, *samples);
    x = f->held;
    do {
        while (room > 0) {
            if (next == end) goto drained;
            if (*next != BW_NO_SIGNAL) x = *next;
            else f->missing += step;
            next++;
            room -= step;
            if (room > 0) sum += x * step;
            else sum += x * (room + step);
        }
        *out++ = (int16_t)((sum + BW_TICK / 2) >> BW_TICK_BITS);
        sum = x * bw_min(-room, BW_TICK);
        room += BW_TICK;
    } while (out != full);
drained:
    f->fill = (uint8_t)(BW_BLOCK_TICKS - (full - out));
    f->held = (int16_t)x;
    f->room = room;
    f->sum = sum;
    return (size_t)(next - samples);
}

void bw_filter_block(bw_filter *f, uint32_t now) {
    const int16_t *x = f->resampled, *s = f->signal;
    unsigned at = (unsigned)now & (BW_SIGNAL_RING - 1), i;
    int32_t *envelope = f->envelope + at / 2, *b = f->band;

    for (i = 0; i < BW_BLOCK_TICKS; i++, x++) {
        int32_t sum = BW_LOWPASS_0 * ((int32_t)x[0] + x[6]) + BW_LOWPASS_1 * ((int32_t)x[1] + x[5]) +
                      BW_LOWPASS_2 * ((int32_t)x[2] + x[4]) + BW_LOWPASS_3 * (int32_t)x[3];
        sum = (sum + (1 << (BW_LOWPASS_BITS - 1))) >> BW_LOWPASS_BITS;
        f->signal[at + i] = (int16_t)bw_clip(sum, -32768, 32767);
    }
    for (i = 0; i < BW_BLOCK_TICKS / 2; i++, at += 2, b++) {
        const int16_t *middle = s + ((at - BW_BAND_LAG) & (BW_SIGNAL_RING - 1));
        const int16_t *oldest = s + ((at - 2 * BW_BAND_LAG) & (BW_SIGNAL_RING - 1));
        b[7] = bw_abs(2 * (int32_t)middle[0] - s[at] - oldest[0]) +
               bw_abs(2 * (int32_t)middle[1] - s[at + 1] - oldest[1]);
        envelope[i] = b[0] + b[7] + 2 * (b[1] + b[6]) + 3 * (b[2] + b[5]) + 4 * (b[3] + b[4]);
    }
    for (i = 0; i < BW_LOWPASS_PAST; i++) f->resampled[i] = x[i];
    for (i = 0; i < BW_ENVELOPE_PAST; i++) f->band[i] = b[i];

    f->gaps = (uint16_t)(f->gaps << 1 | (f->missing >= BW_TICK * (BW_BLOCK_TICKS / 2)));
    f->missing = 0;
    f->fill = 0;
}
