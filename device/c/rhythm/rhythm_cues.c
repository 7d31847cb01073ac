/* What the frame network sees. A frame fills the filter's rings in order. */
#include "rhythm_cues.h"

#include "fixed.h"

#define CUE(name) BW_RHYTHM_CUE_##name
#define CUES(r) ((r)->inputs + BW_CUES_AT)

static void follow(int16_t *cue, int32_t value, int pace) {
    *cue = (int16_t)bw_follow(*cue, value, pace);
}

/* How far the signal moves in `ticks`, summed over the frame. */
static int32_t rise(const int16_t *s, int ticks) {
    const int16_t *end = s + 4 * BW_FRAME_SLOPES;
    int32_t sum = 0;
    do sum += bw_abs((int32_t)s[ticks] - s[0]);
    while ((s += 4) != end);
    return sum;
}

/* Counts the turns, flutter waves and still slopes of a frame whose slopes sum to `size`. */
static BW_APART void count_slopes(const int16_t *s, int32_t size, int32_t *sums) {
    const int16_t *end = s + 4 * BW_FRAME_SLOPES;
    int32_t direction = 0;
    unsigned turns = 0, waves = 0, still = 0, phases = 0;
    do {
        int32_t slope = (int32_t)s[4] - s[0];
        unsigned opposed;
        if (bw_abs(slope) <= size >> 8) {
            still++;
        } else if (bw_abs(slope) > size >> 6 && (!turns || (slope ^ direction) < 0)) {
            direction = slope;
            turns++;
        }
        /* At 280 a minute, the direction is the opposite of that 4 slopes before, twice running. */
        phases = phases << 1 | (turns & 1);
        opposed = phases ^ phases >> 4;
        waves += opposed & opposed >> 4 & 1;
    } while ((s += 4) != end);
    sums[CUE(TURNS)] = (int32_t)turns;
    sums[CUE(FLUTTER_WAVES)] = (int32_t)waves;
    sums[CUE(STILLNESS)] = (int32_t)still;
}

/* A sine wave cancels itself half a period later; what leaks through is not one. */
static int32_t leak(const int16_t *s, int32_t turns) {
    int32_t half_wave =
        turns < 5 ? BW_LONGEST_HALF_WAVE : (BW_FRAME_SLOPES + 1 + (turns >> 1)) / turns;
    const int16_t *end = s + 4 * BW_FRAME_SLOPES, *later = s + 4 * half_wave;
    int32_t sum = 0;
    do {
        sum += bw_abs((int32_t)s[4] - s[0] + later[4] - later[0]);
        later += 4;
    } while ((s += 4) != end);
    return sum;
}

int32_t bw_cues_frame(bw_rhythm *r, const bw_filter *filter, int32_t top, int pace, int fresh) {
    const int16_t *signal = filter->signal;
    int32_t sums[BW_WAVE_CUE_COUNT], size = rise(signal, 4) + 8, calm = 0;
    int i;
    sums[CUE(SHORT_SLOPE)] = rise(signal, 2);
    sums[CUE(LONG_SLOPE)] = rise(signal, 8);
    sums[CUE(WANDER)] = rise(signal, 4 * BW_LONGEST_HALF_WAVE);
    count_slopes(signal, size, sums);
    sums[CUE(LEAK)] = leak(signal, sums[CUE(TURNS)]);
    for (i = 0; i < BW_ENVELOPE_RING; i += 4) calm += filter->envelope[i] <= top >> 2;
    sums[CUE(ENVELOPE_CALM)] = calm;
    top = bw_log2(top);
    sums[CUE(TOP_CHANGE)] = !fresh * bw_min(bw_abs(top - r->log_top) >> 4, BW_LARGEST_TOP_CHANGE);
    r->log_top = (int16_t)top;
    size = bw_log2(size);
    for (i = 0; i < BW_WAVE_CUE_COUNT; i++) {
        int32_t cue = i < BW_RATIO_CUE_COUNT ? bw_log2(sums[i]) - size : 16 * sums[i];
        follow(CUES(r) + i, 4 * cue, pace);
    }
    return size;
}

void bw_cues_idle_frame(bw_rhythm *r) {
    follow(CUES(r) + CUE(MEAN_OWN_MISMATCH), BW_IDLE_MISMATCH, BW_MISMATCH_PACE);
}

static int32_t log_size(int32_t value) { return bw_log2(value + BW_ENVELOPE_FLOOR); }

#define SETTING(name) setting[CUE(name) - CUE(ARRIVALS)]

void bw_cues_setting(bw_pipeline *p, int32_t top, int32_t floor, int32_t log_slope) {
    bw_rhythm *r = &p->rhythm;
    const int16_t *s = p->filter.signal, *x = p->filter.resampled + BW_LOWPASS_PAST;
    int32_t setting[BW_RHYTHM_CUE_COUNT - CUE(ARRIVALS)];
    int32_t low = s[0], high = s[0], mean = 0, band = 0, hiss = 0, crowded = 0, gaps = 0, usual;
    unsigned i;
    do {
        low = bw_min(low, *s);
        high = bw_max(high, *s);
        mean += *s;
    } while ((s += 4) != p->filter.signal + BW_SIGNAL_RING);
    mean >>= 6;
    do {
        s -= 4;
        if (*s <= low + ((high - low) >> 4) || *s >= high - ((high - low) >> 4)) crowded++;
    } while (s != p->filter.signal);
    for (i = 0; i < BW_ENVELOPE_RING; i += 4) band += p->filter.envelope[i];
    /* What the low-pass takes away, such as mains hum, shows only before it. */
    for (i = 2; i < BW_BLOCK_TICKS; i++, x++) hiss += bw_abs(x[0] - 2 * (int32_t)x[1] + x[2]);
    /* It has a bit for each block of a frame. */
    for (i = p->filter.gaps; i; i &= i - 1) gaps++;
    if (!r->frame_steps) r->rest = (int16_t)mean;
    top = log_size(top);
    usual = p->context.templates[p->context.usual].traits[BW_HEIGHT];
    if (!usual) usual = top;

    SETTING(ARRIVALS) = 256 * (int32_t)r->arrivals;
    SETTING(GAPS) = 128 * gaps;
    SETTING(TOP_OVER_USUAL) = top - usual;
    SETTING(SHIFT_OVER_USUAL) = log_size(bw_abs(mean - r->rest) << BW_HEIGHT_BITS) - usual;
    SETTING(CROWDING) = 32 * crowded;
    SETTING(FLOOR_OVER_USUAL) = log_size(floor) - usual;
    SETTING(SWING_OVER_USUAL) = log_size((high - low) << BW_HEIGHT_BITS) - usual;
    SETTING(HISS_OVER_USUAL) = log_size(4 * hiss) - usual;
    SETTING(MEAN_OVER_TOP) = 2 * (log_size(band >> 5) - top);
    SETTING(SLOPE_OVER_TOP) = 2 * (log_slope - top);
    SETTING(LOPSIDEDNESS) = 2048 * bw_abs(2 * mean - low - high) / (high - low + 1);
    for (i = CUE(ARRIVALS); i < BW_RHYTHM_CUE_COUNT; i++) {
        CUES(r)[i] = (int16_t)bw_clip_seldom(setting[i - CUE(ARRIVALS)], BW_LARGEST_CUE);
    }
    if (r->arrivals) r->rest = (int16_t)mean;
    r->arrivals = 0;
}

void bw_cues_beat(bw_rhythm *r, const bw_beat *beat) {
    static const uint8_t features[BW_BEAT_FEATURE_COUNT] BW_ROM = BW_BEAT_FEATURES;
    unsigned ventricular = beat->label == BW_LABEL_V, i = 0;
    int pace = BW_MISMATCH_PACE;
    r->inputs[0] = beat->label == BW_LABEL_S ? 64 * BW_FEATURE_SCALE : 0;
    r->inputs[1] = (int16_t)(64 * BW_FEATURE_SCALE * ventricular);
    r->arrivals++;
    /* Only the first cue follows a beat that is V or comes after one. */
    do {
        int32_t value = beat->features[BW_READ(features[i])];
        if (i == BW_BEAT_FEATURE_COUNT - 1) value = 8 * bw_min(bw_abs(value), BW_LARGEST_RR_CHANGE);
        follow(CUES(r) + BW_WAVE_CUE_COUNT + i, 16 * value, pace);
        /* The first beats count for more, so that a short recording is judged too. */
        pace = (int)bw_min((beat->features[BW_FEATURE_BEATS_SEEN] + 1) >> 1, BW_ATRIAL_PACE);
    } while (++i < BW_BEAT_FEATURE_COUNT && !(ventricular | r->after_ventricular));
    r->after_ventricular = (uint8_t)ventricular;
}
