/* What the rhythm judges see, and the judges. A frame fills the filter's rings in order. */
#include "rhythm.h"

#define CUE(name) BW_RHYTHM_CUE_##name
#define FEATURE(beat, index) ((int32_t)(beat)->features[index])

static void follow(int16_t *cue, int32_t value, int pace) { *cue = (int16_t)bw_follow(*cue, value, pace); }

/* How far the signal moves in `ticks`, summed over the frame. */
static int32_t rise(const int16_t *s, int ticks) {
    const int16_t *end = s + 4 * BW_FRAME_SLOPES;
    int32_t sum = 0;
    do sum += bw_abs((int32_t)s[ticks] - s[0]); while ((s += 4) != end);
    return sum;
}

void bw_cues_frame(bw_rhythm *r, const bw_filter *filter, int32_t top) {
    static const uint8_t rises[] = {2, 8, 4 * BW_LONGEST_HALF_WAVE};
    const int16_t *s = filter->signal, *end = s + 4 * BW_FRAME_SLOPES;
    const int32_t *envelope = filter->envelope;
    int32_t size = rise(s, 4) + 8, sum = 0, direction = 0, log_top = bw_log2(top);
    unsigned turns = 0, phases = 0, count = 0, i;
    int pace = r->judged;
    do {
        int32_t slope = (int32_t)s[4] - s[0];
        unsigned opposed;
        if (bw_abs(slope) > size >> 6 && (!turns || (slope ^ direction) < 0)) {
            direction = slope;
            turns++;
        }
        /* At 280 a minute, the direction is the opposite of that 4 slopes before, twice running. */
        phases = phases << 1 | (turns & 1);
        opposed = phases ^ phases >> 4;
        count += opposed & opposed >> 4 & 1;
    } while ((s += 4) != end);
    follow(r->cues + CUE(TURNS), 64 * (int32_t)turns, pace);
    follow(r->cues + CUE(FLUTTER_WAVES), 64 * (int32_t)count, pace);

    /* A sine wave cancels itself half a period later; what leaks through is not one. */
    i = turns < 5 ? 4 * BW_LONGEST_HALF_WAVE : 4 * ((BW_FRAME_SLOPES + 1 + turns / 2) / turns);
    s = filter->signal;
    do sum += bw_abs((int32_t)s[4] - s[0] + s[i + 4] - s[i]); while ((s += 4) != end);
    size = bw_log2(size);
    for (i = 0; i < BW_RATIO_CUE_COUNT; i++) {
        follow(r->cues + i, 4 * (bw_log2(i == CUE(LEAK) ? sum : rise(filter->signal, rises[i])) - size), pace);
    }

    sum = 0;
    do sum += *envelope <= top >> 2; while ((envelope += 4) != filter->envelope + BW_ENVELOPE_RING);
    follow(r->cues + CUE(ENVELOPE_CALM), 64 * sum, pace);
    follow(r->cues + CUE(TOP_CHANGE), 4 * pace * bw_min(bw_abs(log_top - r->log_top), BW_LARGEST_TOP_CHANGE), pace);
    r->log_top = (int16_t)log_top;
    if (r->idle) follow(r->cues + CUE(OWN_MISMATCH), BW_IDLE_MISMATCH, 1);
}

void bw_cues_beat(bw_rhythm *r, const bw_beat *beat) {
    static const uint8_t features[BW_BEAT_FEATURE_COUNT] = BW_BEAT_FEATURES;
    unsigned ventricular = beat->label == BW_LABEL_V, i;
    follow(r->cues + CUE(OWN_MISMATCH), 16 * FEATURE(beat, features[0]), BW_MISMATCH_PACE);
    if (!(ventricular | r->after_ventricular)) {
        /* The first beats count for more, so that a short recording is judged too. */
        if (r->pace < BW_ATRIAL_PACE && ++r->cue_beats >> r->pace > 1) r->pace++;
        for (i = 1; i < BW_BEAT_FEATURE_COUNT; i++) {
            int32_t value = FEATURE(beat, features[i]);
            if (i == BW_BEAT_FEATURE_COUNT - 1) value = 8 * bw_min(bw_abs(value), BW_LARGEST_RR_CHANGE);
            follow(r->cues + BW_WAVE_CUE_COUNT + i, 16 * value, r->pace);
        }
    }
    r->after_ventricular = (uint8_t)ventricular;
}

int32_t bw_cues_score(const bw_rhythm *r, unsigned judge) {
    static const int8_t judges[] = BW_JUDGES;
    const int8_t *weight = judges + judge;
    const int16_t *cue = r->cues;
    int32_t total = *weight * ((int32_t)4 << BW_WEIGHT_BITS);
    do total += (int32_t)*++weight * *cue; while (++cue != r->cues + BW_RHYTHM_CUE_COUNT);
    return bw_clip(total >> BW_WEIGHT_BITS, -BW_TOP_SCORE, BW_TOP_SCORE);
}
