/* Rhythm events, heart rate and signal quality. A beat is reported as it arrives, but raises
 * nothing until the frame in which it arrived has been judged. */
#include "rhythm.h"

/* Ages stop here, after more than two days, so that no counter wraps into an event. */
#define OLDEST ((int32_t)1 << 27)

typedef char limits_must_be_an_array[sizeof(bw_limits) == BW_LIMIT_COUNT * sizeof(uint16_t) ? 1 : -1];

static void start_frame(bw_rhythm *r) {
    int32_t *age = r->ages;
    do {
        if (*age < OLDEST) *age += BW_FRAME_LENGTH;
    } while (++age != r->ages + BW_AGE_COUNT);
    r->arrived = r->off_blocks = 0;
}

int bw_rhythm_init(bw_pipeline *p, const bw_limits *limits) {
#define RANGE(name) {BW_MIN_##name, BW_MAX_##name, BW_DEFAULT_##name}
    static const uint16_t ranges[BW_LIMIT_COUNT][3] = {
        RANGE(BRADYCARDIA_BPM), RANGE(TACHYCARDIA_BPM), RANGE(SUSTAIN_MS), RANGE(PAUSE_MS),
        RANGE(ASYSTOLE_MS),     RANGE(VT_BEATS),        RANGE(VT_BPM)};
    bw_rhythm *r = &p->rhythm;
    unsigned i;
    for (i = 0; i < BW_LIMIT_COUNT; i++) {
        uint32_t value = limits ? ((const uint16_t *)(const void *)limits)[i] : ranges[i][2];
        if (value < ranges[i][0] || value > ranges[i][1]) return BW_ERR_LIMITS;
        r->limits[i] = (uint16_t)(i >= BW_SUSTAIN && i <= BW_ASYSTOLE ? value * BW_POSITION_HZ / 1000 : value);
    }
    r->ages[BW_AGE_REPORTED] = r->ages[BW_AGE_DOUBT] = r->ages[BW_AGE_QUIET] = 1;
    r->frame_end = BW_FRAME_LENGTH;
    start_frame(r);
    return r->limits[BW_SLOW_BPM] < r->limits[BW_FAST_BPM] ? BW_OK : BW_ERR_LIMITS;
}

void bw_rhythm_beat(bw_pipeline *p, bw_beat *beat) {
    bw_rhythm *r = &p->rhythm;
    int32_t age = (int32_t)((r->frame_end - beat->position) & BW_POSITION_MASK);
    unsigned kind, inside = 0;
    bw_cues_beat(r, beat);
    r->arrived = 1;
    r->ages[BW_AGE_REPORTED] = age;
    for (kind = BW_EVENT_VF; kind < BW_EVENT_COUNT; kind++) {
        inside |= (unsigned)(age > r->ages[BW_AGE_EDGES + kind]) << kind;
    }
    if ((inside ^ r->open) & BW_HOLDING) beat->label = BW_LABEL_Q;
    else if (r->queued < BW_QUEUE_SIZE) r->queue[r->queued++] = (uint16_t)(2 * age + (beat->label == BW_LABEL_V));
    if (p->sink.beat) p->sink.beat(p->sink.user, beat);
}

/* Weighs the frame's evidence for VF and for noise, and returns the latter. */
static int32_t judge(bw_pipeline *p, int32_t top, int quiet) {
    bw_rhythm *r = &p->rhythm;
    int32_t vf = -BW_TOP_SCORE, noise = -BW_TOP_SCORE;
    uint8_t judged = 0;
    if (r->off_blocks >= BW_BROKEN_BLOCKS && (r->level || !r->arrived)) {
        vf = 0;
        noise = BW_BROKEN_SCORE;
    } else if (top >= r->level >> BW_FLAT_BITS) {
        bw_cues_frame(r, &p->filter, top);
        judged = 1;
        vf = bw_cues_score(r, BW_NETWORK_VF);
        if (r->idle == BW_IDLE_FRAMES) noise = BW_TOP_SCORE;
        else if (r->arrived || !quiet) noise = bw_cues_score(r, BW_NETWORK_UNREADABLE);
    }
    r->judged = judged;
    if (!(r->open & BW_KIND(LEAD_OFF))) {
        bw_events_weigh(p, BW_EVENT_VF, vf, BW_FRAME_LENGTH);
        if (r->open & BW_KIND(VF)) noise = -BW_DECISIVE;
        else if (r->sums[BW_EVENT_VF]) noise = bw_min(noise, 0);
        bw_events_weigh(p, BW_EVENT_UNREADABLE, noise, BW_FRAME_LENGTH);
    }
    return noise;
}

static void learn_level(bw_rhythm *r, int32_t top, int32_t value) {
    if (!r->level) {
        r->level = top;
        r->baseline = value;
    } else if (!r->off_blocks) {
        /* One artefact must not make the beats after it look quiet. */
        r->level = bw_follow(r->level, bw_min(top, 2 * r->level), 2);
        r->baseline = bw_follow(r->baseline, value, 2);
    }
}

static void end_frame(bw_pipeline *p) {
    bw_rhythm *r = &p->rhythm;
    int32_t top = bw_cues_top(p->filter.envelope), noise;
    int quiet = top < r->level >> BW_QUIET_BITS, has_beats;
    if (r->arrived || quiet || r->off_blocks) r->idle = 0;
    else if (r->idle < BW_IDLE_FRAMES) r->idle++;
    noise = judge(p, top, quiet);
    r->quality = (uint8_t)bw_clip(50 - (noise >> 1), 0, 100);

    if (noise > 0) r->ages[BW_AGE_DOUBT] = 0;
    else if (quiet) r->ages[BW_AGE_QUIET] = BW_FRAME_LENGTH;
    has_beats = r->queued && noise <= 0 && !(r->open & BW_HOLDING);
    bw_events_follow(p, BW_LATEST_REPORT, noise <= 0);
    if (has_beats) {
        int32_t oldest = r->ages[BW_AGE_BEATS + BW_RATE_INTERVALS];
        bw_events_weigh(p, BW_EVENT_AF, bw_cues_score(r, BW_NETWORK_AF), oldest);
        bw_events_weigh(p, BW_EVENT_FLUTTER, bw_cues_score(r, BW_NETWORK_FLUTTER), oldest);
        learn_level(r, top, p->filter.signal[0]);
    }
    start_frame(r);
}

void bw_rhythm_block(bw_pipeline *p) {
    bw_rhythm *r = &p->rhythm;
    unsigned at = ((unsigned)p->now - BW_BLOCK_TICKS) & (BW_SIGNAL_RING - 1);
    const int16_t *s = p->filter.signal + at;
    int32_t age = BW_FRAME_LENGTH - 4 * (int32_t)at, evidence = -2;
    /* A rail is a still signal further from the baseline than a QRS is high. */
    if (p->filter.gaps & 1) evidence = 2;
    else if (s[5] == s[0] && s[10] == s[0] && s[15] == s[0] && bw_abs(s[0] - r->baseline) >= r->level >> BW_HEIGHT_BITS) evidence = 1;
    if (evidence > 0) {
        r->off_blocks++;
        r->ages[BW_AGE_DOUBT] = age - BW_BLOCK_LENGTH;
    }
    if (evidence > 0 || r->sums[BW_EVENT_LEAD_OFF] || r->open & BW_KIND(LEAD_OFF)) {
        bw_events_weigh(p, BW_EVENT_LEAD_OFF, evidence, age);
    }
    if (age == BW_BLOCK_LENGTH) end_frame(p);
    r->frame_end = 4 * ((p->now | (BW_SIGNAL_RING - 1)) + 1);
    if (!(p->now & (BW_VITALS_BLOCKS * BW_BLOCK_TICKS - 1)) && p->sink.vitals) {
        bw_vitals vitals;
        vitals.position = 4 * p->now & BW_POSITION_MASK;
        vitals.heart_rate = r->heart_rate;
        vitals.quality = r->open & BW_KIND(LEAD_OFF) ? 0 : r->quality;
        p->sink.vitals(p->sink.user, &vitals);
    }
}

void bw_rhythm_flush(bw_pipeline *p) {
    int32_t age = (int32_t)((p->rhythm.frame_end - 4 * p->now + (uint32_t)p->qrs.end_age) & BW_POSITION_MASK);
    bw_events_follow(p, age, 1);
    bw_events_interrupt(p, age, 0);
}
