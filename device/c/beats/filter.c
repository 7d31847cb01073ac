/* Resampling to the tick rate, the hum-free low-pass, and the QRS-band envelope. */
#include "stages.h"

/* Before the stream the signal is taken to have stood at its first value, so no step shows. */
BW_RARE void bw_filter_prime(bw_filter *f, int16_t first) {
    int i;
    f->started = 1;
    f->held = first == BW_NO_SIGNAL ? 0 : first;
    for (i = 0; i < BW_LOWPASS_PAST; i++) f->resampled[i] = f->held;
    for (i = 0; i < BW_SIGNAL_RING; i++) f->signal[i] = f->held;
}

/* A tick is the mean of the samples that it overlaps. Weights sum to 2^15, so a tick's sum fits
 * 2^30. Each sample is added whole; a negative `room` is the part that belongs to later ticks. */
const int16_t *bw_resample(bw_filter *f, const int16_t *first, const int16_t *end) {
    const int16_t *next = first;
    int16_t *out = f->resampled + BW_LOWPASS_PAST + f->fill;
    int16_t *full = f->resampled + BW_LOWPASS_PAST + BW_BLOCK_TICKS;
    int32_t step = f->step, room = f->room, x = f->held;
    uint32_t sum = f->sum, surplus;
    do {
        if (room > 0) {
            do {
                if (next == end || (x = *next) == BW_NO_SIGNAL) goto stopped;
                next++;
                sum += (uint32_t)(x * step);
            } while ((room -= step) > 0);
        }
        surplus = (uint32_t)(x * room);
        *out++ = (int16_t)((sum + surplus) >> BW_TICK_BITS);
        sum = BW_TICK / 2 - surplus;
        room += BW_TICK;
    } while (out != full);
stopped:
    f->fill = (uint8_t)(BW_BLOCK_TICKS - (full - out));
    if (next != first) f->held = next[-1];
    f->room = room;
    f->sum = sum;
    return next;
}

void bw_filter_bridge(bw_filter *f) {
    f->missing += f->step;
    f->sum += (uint32_t)(f->held * f->step);
    f->room -= f->step;
}

/* The signal's bend over BW_BAND_LAG ticks, rectified and summed in twos. Taken a lag at a time,
 * no stretch crosses the end of the ring. */
static BW_APART void rectify(const int16_t *ring, unsigned at, int32_t *band) {
    const int16_t *oldest = ring + ((at - 2 * BW_BAND_LAG) & (BW_SIGNAL_RING - 1));
    const int16_t *middle = oldest + BW_BAND_LAG, *newest = ring + at;
    const int32_t *end = band + BW_BLOCK_TICKS / 2;
    int i;
    do {
        BW_UNROLL
        for (i = 0; i < BW_BAND_LAG; i += 2) {
            *band++ = bw_abs((int32_t)newest[i] + oldest[i] - 2 * (int32_t)middle[i]) +
                      bw_abs((int32_t)newest[i + 1] + oldest[i + 1] - 2 * (int32_t)middle[i + 1]);
        }
        oldest = middle;
        middle = newest;
        newest += BW_BAND_LAG;
    } while (band != end);
}

/* The weights 1 2 3 4 4 3 2 1 have only four bends, so summing those twice is the cheaper way. */
static BW_APART void smooth(bw_filter *f, unsigned at) {
    int32_t *out = f->envelope + at, *b = f->band;
    int32_t level = f->envelope[(at - 1) & (BW_ENVELOPE_RING - 1)], rise = f->rise;
    int i;
    BW_UNROLL
    for (i = 0; i < BW_BLOCK_TICKS / 2; i++) {
        rise += b[i] - b[i + 4] - b[i + 5] + b[i + 9];
        out[i] = level += rise;
    }
    f->rise = rise;
    BW_UNROLL
    for (i = 0; i < BW_ENVELOPE_PAST; i++) b[i] = b[i + BW_BLOCK_TICKS / 2];
}

void bw_filter_block(bw_filter *f, uint32_t now) {
    unsigned at = (unsigned)now & (BW_SIGNAL_RING - 1), i;
    bw_lowpass(f->resampled, f->signal + at);
    rectify(f->signal, at, f->band + BW_ENVELOPE_PAST);
    smooth(f, at / 2);
    BW_UNROLL
    for (i = 0; i < BW_LOWPASS_PAST; i++) f->resampled[i] = f->resampled[i + BW_BLOCK_TICKS];
    f->gaps = (uint16_t)(f->gaps << 1 | (f->missing >= BW_TICK * (BW_BLOCK_TICKS / 2)));
    f->missing = 0;
    f->fill = 0;
}
