/* What the rhythm networks see, and the networks. A frame fills the filter's rings in order. */
#include "rhythm.h"

#define CUE(name) BW_RHYTHM_CUE_##name
#define SLOPES (BW_SIGNAL_RING / 4 - 1)
#define LEAK_SLOPES 48
#define LONGEST_HALF_WAVE 12

static void follow(int16_t *cue, int32_t value, int bits) { *cue = (int16_t)bw_follow(*cue, value, bits); }

int32_t bw_cues_top(const int32_t *envelope) {
    const int32_t *end = envelope + BW_ENVELOPE_RING;
    int32_t top = 0;
    do top = bw_max(top, *envelope); while ((envelope += 4) != end);
    return top;
}

/* Returns the sum of the slopes. */
static int32_t measure_slopes(const int16_t *signal, int32_t *sums) {
    const int16_t *s = signal;
    int32_t size = 8, steepest = 0, long_slope = 0, roughness = 0, last = 0;
    do {
        int32_t slope = (int32_t)s[4] - s[0];
        size += bw_abs(slope);
        steepest = bw_max(steepest, bw_abs(slope));
        long_slope += bw_abs(slope + last);
        roughness += bw_abs((int32_t)s[0] + s[2] - 2 * (int32_t)s[1]);
        last = slope;
    } while ((s += 4) != signal + 4 * SLOPES);
    sums[CUE(STEEPEST)] = 16 * steepest;
    sums[CUE(LONG_SLOPE)] = long_slope;
    sums[CUE(ROUGHNESS)] = 4 * roughness;
    return size;
}

static void count_slopes(const int16_t *signal, int32_t size, int32_t *sums) {
    const int16_t *s = signal, *later;
    int32_t gentle_limit = sums[CUE(STEEPEST)] >> 5, leak = 0;
    int turns = 0, gentle = 0, calm = 0, reversals = 0, waves = 0, direction = 0;
    unsigned history = 0;
    do {
        int32_t slope = (int32_t)s[4] - s[0], steepness = bw_abs(slope);
        unsigned opposed;
        gentle += steepness <= gentle_limit;
        calm += steepness <= size >> 6;
        if (steepness > size >> 7 && slope * direction <= 0) {
            direction = slope > 0 ? 1 : -1;
            turns++;
        }
        history = history << 1 | (turns & 1);
        opposed = history ^ history >> 4;
        reversals += (int)(opposed & 1);
        waves += (int)(opposed & opposed >> 4 & 1);
    } while ((s += 4) != signal + 4 * SLOPES);
    sums[CUE(TURNS)] = turns;
    sums[CUE(GENTLE)] = gentle;
    sums[CUE(CALM)] = calm;
    sums[CUE(REVERSALS)] = reversals;
    sums[CUE(FLUTTER_WAVES)] = waves;

    /* A sine wave cancels itself half a period later; what leaks through is not one. */
    s = signal;
    later = s + 4 * bw_clip((64 + (turns >> 1)) / bw_max(turns, 1), 2, LONGEST_HALF_WAVE);
    do {
        leak += bw_abs((int32_t)s[4] - s[0] + later[4] - later[0]);
        later += 4;
    } while ((s += 4) != signal + 4 * LEAK_SLOPES);
    sums[CUE(LEAK)] = leak;
}

static void measure_envelope(const int32_t *envelope, int32_t top, int32_t *sums) {
    const int32_t *end = envelope + BW_ENVELOPE_RING;
    int32_t dip = top, unrest = 0, calm = 0, last = *envelope;
    do {
        unrest += bw_abs(*envelope - last);
        last = *envelope;
        dip = bw_min(dip, last);
        calm += last <= top >> 2;
    } while ((envelope += 4) != end);
    sums[CUE(ENVELOPE_TOP)] = top;
    sums[CUE(ENVELOPE_DIP)] = 8 * (dip + BW_ENVELOPE_FLOOR);
    sums[CUE(ENVELOPE_UNREST)] = unrest;
    sums[CUE(ENVELOPE_CALM)] = calm;
}

void bw_cues_frame(bw_rhythm *r, const bw_filter *filter, int32_t top) {
    int32_t sums[BW_WAVE_CUE_COUNT], size = measure_slopes(filter->signal, sums), log_size = bw_log2(size);
    int i;
    count_slopes(filter->signal, size, sums);
    measure_envelope(filter->envelope, top, sums);
    sums[CUE(SIZE_CHANGE)] = log_size;
    sums[CUE(TOP_CHANGE)] = bw_log2(top);
    for (i = 0; i < BW_WAVE_CUE_COUNT; i++) {
        int32_t value = sums[i];
        if (i < BW_RATIO_CUE_COUNT) {
            value = bw_log2(value) - log_size;
        } else if (i < CUE(SIZE_CHANGE)) {
            value *= 32;
        } else {
            int16_t *last = &r->sizes[i - CUE(SIZE_CHANGE)];
            value = 4 * r->judged * bw_min(bw_abs(value - *last), BW_LARGEST_SIZE_CHANGE);
            *last = (int16_t)sums[i];
        }
        follow(r->cues + i, value, r->judged);
    }
    r->cues[CUE(IDLE)] = (int16_t)(256 * r->idle);
}

void bw_cues_beat(bw_rhythm *r, const bw_beat *beat) {
    static const uint8_t features[BW_BEAT_FEATURE_COUNT] = BW_BEAT_FEATURES;
    const int8_t *f = beat->features;
    int i, pace;
    r->cue_ventricular = (uint8_t)((r->cue_ventricular << 1 | (beat->label == BW_LABEL_V)) & 7);
    if (r->cue_beats < 1 << BW_ATRIAL_PACE) r->cue_beats++;
    /* The first beats count for more, so that a short recording is judged too. */
    pace = (int)(bw_log2(r->cue_beats) >> 8);
    for (i = 0; i < (r->cue_ventricular & 3 ? BW_QUALITY_FEATURE_COUNT : BW_BEAT_FEATURE_COUNT); i++) {
        int bits = i < BW_QUALITY_FEATURE_COUNT && pace > BW_QUALITY_PACE ? BW_QUALITY_PACE : pace;
        follow(r->cues + BW_WAVE_CUE_COUNT + i, 16 * f[features[i]], bits);
    }
    if (!r->cue_ventricular) {
        int32_t change = bw_abs(f[BW_FEATURE_RR_OVER_MEDIAN] - f[BW_FEATURE_LAST_RR_OVER_MEDIAN]);
        follow(r->cues + CUE(RR_CHANGE), 64 * bw_min(change, BW_LARGEST_RR_CHANGE), pace);
    }
}

int32_t bw_cues_score(const bw_rhythm *r, unsigned network) {
    static const int8_t networks[] = BW_NETWORKS;
    const int8_t *head = networks + network, *cues_end = head + 4 + head[0], *next = cues_end;
    int32_t total = 0;
    int units = head[1];
    do {
        const int8_t *cue = head + 4;
        int32_t activity = 64 * (128 * (int32_t)next[0] + next[1]), output = next[2];
        next += 3;
        do activity += (int32_t)*next++ * r->cues[*cue++]; while (cue != cues_end);
        if (activity > 0) total += output * (activity >> 6);
    } while (--units);
    return bw_clip((total >> head[2]) + 4 * head[3], -BW_TOP_SCORE, BW_TOP_SCORE);
}
