/* The verdict on each frame: VF, noise or silence first, and then what its beats show. */
#include "rhythm_frames.h"

#include "fixed.h"
#include "rhythm_cues.h"
#include "rhythm_events.h"

/* A quiet frame that drifts is an amplifier coming out of saturation. */
static int is_recovering(const bw_rhythm *r, const int16_t *signal) {
    int32_t drift = bw_abs((int32_t)signal[BW_DRIFT_TO] - signal[BW_DRIFT_FROM]);
    return drift > r->level >> BW_DRIFT_BITS && !(r->open & BW_KIND(ASYSTOLE));
}

/* Weighs the frame's evidence for VF and for noise, and returns the latter. */
static int32_t judge(bw_rhythm *r, const bw_filter *filter, int32_t top, int quiet) {
    int32_t vf = 0, noise = BW_BROKEN_SCORE;
    int pace = r->was_active;
    r->was_active = 0;
    if (r->off_blocks < BW_BROKEN_BLOCKS || (!r->level && r->arrived)) {
        vf = -BW_TOP_SCORE;
        noise = -BW_SILENT_SCORE;
        if (top >= r->level >> BW_FLAT_BITS) {
            bw_cues_frame(r, filter, top, pace);
            vf = bw_cues_score(r, BW_JUDGE_VF);
            if (!quiet) {
                r->was_active = 1;
                noise = bw_cues_score(r, BW_JUDGE_UNREADABLE);
            }
        }
        if (r->idle >> (BW_IDLE_FRAMES - 1) || (quiet && is_recovering(r, filter->signal))) {
            noise = BW_TOP_SCORE;
        }
    }
    if (!(r->open & BW_KIND(LEAD_OFF))) {
        bw_events_weigh(r, BW_EVENT_VF, vf, BW_FRAME_LENGTH);
        if (r->open & BW_KIND(VF)) noise = -BW_DECISIVE;
        else if (r->sums[BW_EVENT_VF]) noise = bw_min(noise, 0);
        bw_events_weigh(r, BW_EVENT_UNREADABLE, noise, BW_FRAME_LENGTH);
    }
    return noise;
}

static void learn_level(bw_rhythm *r, int32_t top, int32_t value) {
    if (!r->level) {
        r->level = top;
        r->baseline = value;
    } else if (!r->off_blocks) {
        /* One artefact must not make the beats after it look quiet. */
        r->level += (bw_min(top, 2 * r->level) - r->level) >> 2;
        r->baseline += (value - r->baseline) >> 2;
    }
}

static BW_APART void end_frame(bw_rhythm *r, const bw_filter *filter) {
    const int32_t *envelope = filter->envelope + BW_TOP_FROM;
    int32_t top = 0, noise;
    int quiet;
    do top = bw_max(top, *envelope);
    while ((envelope += 4) != filter->envelope + BW_TOP_TO);
    quiet = top < r->level >> BW_QUIET_BITS;
    r->idle = (uint8_t)(r->arrived | r->off_blocks | quiet ? 0 : r->idle << 1 | 1);
    noise = judge(r, filter, top, quiet);
    r->quality = (uint8_t)(50 - (25 * noise >> 6));

    if (noise > 0) r->ages[BW_AGE_DOUBT] = 0;
    else if (quiet) r->ages[BW_AGE_QUIET] = BW_FRAME_LENGTH;
    if (bw_events_follow(r, BW_LATEST_REPORT, noise <= 0)) {
        const int32_t *oldest = r->ages + BW_AGE_BEATS + BW_RATE_INTERVALS;
        bw_events_weigh(r, BW_EVENT_AF, bw_cues_score(r, BW_JUDGE_AF), *oldest);
        bw_events_weigh(r, BW_EVENT_FLUTTER, bw_cues_score(r, BW_JUDGE_FLUTTER), *oldest);
        learn_level(r, top, filter->signal[0]);
    }
    bw_frames_start(r);
}

void bw_frames_start(bw_rhythm *r) {
    int32_t *age = r->ages;
    do {
        if (*age < BW_OLDEST_AGE) *age += BW_FRAME_LENGTH;
    } while (++age != r->ages + BW_AGE_COUNT);
    r->arrived = r->off_blocks = 0;
}

void bw_frames_block(bw_rhythm *r, const bw_filter *filter, unsigned at) {
    const int16_t *s = filter->signal + at;
    int32_t age = BW_FRAME_LENGTH - 4 * (int32_t)at, evidence = -2;
    if (filter->gaps & 1) {
        evidence = 2;
    } else if (s[7] == s[0] && s[14] == s[0] &&
               bw_abs(s[0] - r->baseline) >= r->level >> BW_HEIGHT_BITS) {
        /* A rail is a still signal further from the baseline than a QRS is high. */
        evidence = 1;
    }
    if (evidence > 0) {
        r->off_blocks++;
        r->ages[BW_AGE_DOUBT] = age;
    }
    bw_events_weigh(r, BW_EVENT_LEAD_OFF, evidence, age);
    if (age == BW_BLOCK_LENGTH) end_frame(r, filter);
}
