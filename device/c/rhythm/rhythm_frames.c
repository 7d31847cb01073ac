/* What each frame is evidence of: VF, noise or silence first, and then what its beats show. */
#include "rhythm_frames.h"

#include "fixed.h"
#include "model.h"
#include "rhythm_cues.h"
#include "rhythm_events.h"
#include "rhythm_networks.h"

#define EVIDENCE(name) evidence[BW_EVENT_##name]

static void count_idle(bw_rhythm *r, int quiet) {
    r->idle = (uint8_t)(r->arrived | r->off_blocks | quiet ? 0 : r->idle + (r->idle < 255));
}

static void ask_network(bw_pipeline *p, int8_t *evidence) {
    const bw_model *model = p->model;
    const unsigned count = model->networks[BW_FRAME_NETWORK].logits;
    int8_t logits[BW_MAX_LOGITS];
    unsigned kind, source = BW_SETTING(p, RUN_SOURCE);
    bw_networks_step(p, BW_FRAME_NETWORK, logits);
    if (source < count) p->rhythm.run_bias = logits[source];
    for (kind = 0; kind < BW_EVENT_COUNT; kind++) {
        source = model->kinds[kind].source;
        evidence[kind] = source < count ? logits[source] : -BW_TOP_SCORE;
    }
}

int bw_assess(bw_pipeline *p, int32_t top, int32_t floor, int broken, int8_t *evidence) {
    bw_rhythm *r = &p->rhythm;
    int quiet;
    (void)broken;
    bw_cues_setting(p, top, floor, bw_cues_frame(r, &p->filter, top, 0, !r->frame_steps));
    ask_network(p, evidence);
    /* Little but noise is left in a standstill, and it must not hide the alarm. */
    if (EVIDENCE(ASYSTOLE) > 0 && EVIDENCE(UNREADABLE) > 0) EVIDENCE(UNREADABLE) = 0;
    quiet = EVIDENCE(ASYSTOLE) > 0 || r->open & BW_KIND(ASYSTOLE);
    if (r->proof < BW_SETTING(p, HEART_PROOF) && !r->arrived) {
        /* The beats so far may all be jolts, and show no heart that could have stopped. */
        r->ages[BW_AGE_DOUBT] = quiet = 0;
    }
    count_idle(r, quiet);
    return quiet;
}

int bw_assess_by_level(bw_pipeline *p, int32_t top, int32_t floor, int broken, int8_t *evidence) {
    bw_rhythm *r = &p->rhythm;
    const int16_t *signal = p->filter.signal;
    const int quiet = top < r->level >> BW_QUIET_BITS;
    const int measured = !broken && top >= r->level >> BW_FLAT_BITS;
    (void)floor;
    count_idle(r, quiet);
    if (measured) {
        bw_cues_frame(r, &p->filter, top, r->was_active, !r->was_active);
        if (r->idle) bw_cues_idle_frame(r);
    }
    ask_network(p, evidence);
    if (!measured) EVIDENCE(VF) = -BW_TOP_SCORE;
    r->was_active = measured && !quiet;
    if (!r->was_active) {
        /* A quiet frame that drifts is an amplifier coming out of saturation. */
        int32_t drift = bw_abs((int32_t)signal[BW_DRIFT_TO] - signal[BW_DRIFT_FROM]);
        int recovering = drift > r->level >> BW_DRIFT_BITS && !(r->open & BW_KIND(ASYSTOLE));
        EVIDENCE(UNREADABLE) = recovering ? BW_TOP_SCORE : -BW_SILENT_SCORE;
    }
    return quiet;
}

/* Weighs the evidence for VF and for noise, and returns the latter as it counted. */
static int32_t weigh_signal(bw_pipeline *p, int32_t vf, int32_t noise) {
    const bw_rhythm *r = &p->rhythm;
    if (!(r->open & BW_KIND(LEAD_OFF))) {
        bw_events_weigh(p, BW_EVENT_VF, vf, BW_FRAME_LENGTH);
        if (r->open & BW_KIND(VF)) noise = -BW_DECISIVE;
        else if (r->sums[BW_EVENT_VF]) noise = bw_min(noise, 0);
        bw_events_weigh(p, BW_EVENT_UNREADABLE, noise, BW_FRAME_LENGTH);
    }
    return noise;
}

static void learn_level(bw_rhythm *r, int32_t top, int32_t floor, int32_t value) {
    if (!r->level) {
        r->level = top;
        r->floor = floor;
        r->baseline = value;
    } else if (!r->off_blocks) {
        /* One artefact must not make the beats after it look quiet. */
        r->level += (bw_min(top, 2 * r->level) - r->level) >> 2;
        r->floor += (floor - r->floor) >> 2;
        r->baseline += (value - r->baseline) >> 2;
    }
}

static BW_APART void end_frame(bw_pipeline *p) {
    bw_rhythm *r = &p->rhythm;
    const int32_t *envelope = p->filter.envelope;
    const int broken = r->off_blocks >= BW_SETTING(p, BROKEN_BLOCKS) && (r->level || !r->arrived);
    int8_t evidence[BW_EVENT_COUNT];
    int32_t top = 0, floor = INT32_MAX, noise;
    int quiet, i;
    for (i = BW_TOP_FROM; i < BW_TOP_TO; i += 4) top = bw_max(top, envelope[i]);
    for (i = 0; i < BW_ENVELOPE_RING; i += 4) floor = bw_min(floor, envelope[i]);
    quiet = p->model->assess(p, top, floor, broken, evidence);
    noise = r->idle >= BW_SETTING(p, IDLE_FRAMES) ? BW_TOP_SCORE : EVIDENCE(UNREADABLE);
    noise =
        weigh_signal(p, broken ? 0 : EVIDENCE(VF), broken ? BW_SETTING(p, BROKEN_SCORE) : noise);
    r->quality = (uint8_t)(50 - (25 * noise >> 6));

    if (noise > (broken ? 0 : BW_SETTING(p, DOUBTFUL_SCORE))) r->ages[BW_AGE_DOUBT] = 0;
    else if (quiet) r->ages[BW_AGE_QUIET] = BW_FRAME_LENGTH;
    if (bw_events_follow(p, BW_LATEST_REPORT, noise)) {
        for (i = 0; i < BW_EVENT_COUNT; i++) {
            if (!(p->model->kinds[i].flags & BW_FLAG_NEEDS_BEATS)) continue;
            bw_events_weigh(p, (unsigned)i, evidence[i], r->ages[BW_AGE_BEATS + BW_RATE_INTERVALS]);
        }
        learn_level(r, top, floor, p->filter.signal[0]);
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

/* A rail is a still signal further from the baseline than a QRS is high. */
static int is_off(bw_pipeline *p, unsigned at) {
    bw_rhythm *r = &p->rhythm;
    const int16_t *s = p->filter.signal + at;
    const int32_t away = bw_abs(s[0] - r->baseline), height = r->level >> BW_HEIGHT_BITS;
    const int still = s[7] == s[0] && s[14] == s[0];
    const int32_t envelope = p->filter.envelope[(at + BW_BLOCK_TICKS) / 2 - 1];
    const unsigned blocks = BW_SETTING(p, CALM_BLOCKS);
    if (envelope >= r->level >> BW_SETTING(p, CALM_BITS)) r->calm_blocks = 0;
    else if (r->calm_blocks < blocks) r->calm_blocks++;
    if (blocks) {
        if (still && !envelope && r->floor > BW_SETTING(p, RESTLESS_FLOOR)) return 1;
        /* A signal that fills the ADC's range has its rails nearer than that. */
        if (r->calm_blocks == blocks && 2 * away >= height) {
            unsigned before = (at - (blocks - 1) * BW_BLOCK_TICKS) & (BW_SIGNAL_RING - 1);
            int32_t drift = bw_abs((int32_t)s[0] - p->filter.signal[before]);
            if (drift <= r->level >> BW_SETTING(p, CALM_DRIFT_BITS)) return 1;
        }
    }
    return still && away >= height;
}

void bw_frames_block(bw_pipeline *p, unsigned at) {
    bw_rhythm *r = &p->rhythm;
    int32_t age = BW_FRAME_LENGTH - 4 * (int32_t)at, evidence = is_off(p, at) ? 1 : -2;
    if (p->filter.gaps & 1) evidence = 2;
    if (evidence > 0) {
        r->off_blocks++;
        r->ages[BW_AGE_DOUBT] = age;
    }
    bw_events_weigh(p, BW_EVENT_LEAD_OFF, evidence, age);
    if (age == BW_BLOCK_LENGTH) end_frame(p);
}
