/* Episodes: how evidence starts and ends them, and the rules that read it from beats. */
#include "rhythm_events.h"

#include "fixed.h"

#define MINUTE (60 * (int32_t)BW_POSITION_HZ)

static void toggle(bw_rhythm *r, unsigned kind, int32_t age) {
    int32_t *edge = &r->ages[BW_AGE_EDGES + kind];
    const bw_sink *sink =
        &((bw_pipeline *)(void *)((char *)r - offsetof(bw_pipeline, rhythm)))->sink;
    bw_event event;
    /* These cover exactly the beats that were reported as Q. */
    if (kind >= BW_EVENT_UNREADABLE) age = bw_min(age, r->ages[BW_AGE_REPORTED] - 1);
    *edge = bw_min(age, *edge);
    r->open ^= (uint16_t)(1u << kind);
    r->sums[kind] = 0;
    event.position = (r->frame_end - (uint32_t)*edge) & BW_POSITION_MASK;
    event.kind = (uint8_t)kind;
    event.active = r->open >> kind & 1;
    if (sink->event) sink->event(sink->user, &event);
}

void bw_events_interrupt(bw_rhythm *r, int32_t age, unsigned spared) {
    unsigned i;
    for (i = 0; i < BW_EVENT_COUNT; i++) {
        if (spared >> i & 1) continue;
        if (r->open >> i & 1) toggle(r, i, age);
        r->sums[i] = 0;
    }
    for (i = 0; i <= BW_RATE_INTERVALS; i++) r->ages[BW_AGE_BEATS + i] = age;
    r->intervals = 0;
    r->ventricular = r->heart_rate = 0;
}

void bw_events_weigh(bw_rhythm *r, unsigned kind, int32_t evidence, int32_t age) {
    /* To start and to end each kind; 0 stands for a user's limit. */
    static const uint8_t thresholds[2 * BW_EVENT_COUNT] BW_ROM = BW_THRESHOLDS;
    unsigned open = r->open >> kind & 1, bit = 1u << kind;
    int32_t sum = r->sums[kind], threshold = BW_READ(thresholds[2 * kind + open]);
    if (!sum) r->ages[BW_AGE_SINCE + kind] = age;
    r->sums[kind] = sum = bw_max(sum + (open ? -evidence : evidence), 0);
    if (!threshold)
        threshold =
            kind == BW_EVENT_VT ? r->limits[BW_LIMIT_VT_BEATS] - 2 : r->limits[BW_LIMIT_SUSTAIN_MS];
    if (sum < threshold) return;
    toggle(r, kind, r->ages[BW_AGE_SINCE + kind]);
    if (bit & (BW_HOLDING | BW_KIND(ASYSTOLE))) {
        bw_events_interrupt(r, r->ages[BW_AGE_EDGES + kind],
                            kind == BW_EVENT_LEAD_OFF ? bit : bit | BW_HOLDING);
    }
}

static void check_silence(bw_rhythm *r, int32_t until) {
    int32_t last = r->ages[BW_AGE_BEATS];
    if (last - until > r->limits[BW_LIMIT_ASYSTOLE_MS] && r->ages[BW_AGE_QUIET] < last) {
        bw_events_weigh(r, BW_EVENT_ASYSTOLE, 1, last);
    }
}

static void follow_rate(bw_rhythm *r) {
    const int32_t *beats = r->ages + BW_AGE_BEATS;
    int32_t span = bw_max(beats[r->intervals] - beats[0], BW_REFRACTORY),
            interval = beats[1] - beats[0];
    unsigned kind;
    r->heart_rate = (uint16_t)((MINUTE * r->intervals + (span >> 1)) / span);
    for (kind = BW_EVENT_BRADYCARDIA; kind <= BW_EVENT_TACHYCARDIA; kind++) {
        int32_t limit = r->limits[kind],
                excess = kind ? r->heart_rate - limit : limit - r->heart_rate;
        if (r->open >> kind & 1) excess += BW_RATE_MARGIN;
        bw_events_weigh(r, kind, excess > 0 ? interval : -interval, beats[(r->intervals + 1) >> 1]);
    }
}

/* VT, bigeminy and trigeminy: three cycles start one, and each further cycle keeps it up. */
static BW_APART void follow_pattern(bw_rhythm *r, unsigned kind, unsigned period) {
    /* Only beats in a row add up: those that fit to start it, those that do not to end it. */
    static const int8_t evidence[] BW_ROM = {-BW_DECISIVE, 1, -1, BW_DECISIVE};
    const int32_t *beats = r->ages + BW_AGE_BEATS;
    unsigned open = r->open >> kind & 1, back = 2 * period, length = 3 * period;
    unsigned pattern = ((1u << period) + 1) << period | 1;
    int fits;
    if (open) {
        back = 1;
        length = period + 1;
    }
    fits = !((r->ventricular ^ pattern) & ((1u << length) - 1));
    if (fits && period == 1) {
        /* Once it has begun, VT may slow by a ninth. */
        int32_t longest = open ? MINUTE * 9 / 8 : 2 * MINUTE;
        fits = (beats[back] - beats[0]) * r->limits[BW_LIMIT_VT_BPM] < longest;
    }
    bw_events_weigh(r, kind, BW_READ(evidence[2 * open + (unsigned)fits]), beats[back]);
}

static void report_whole(bw_rhythm *r, unsigned kind, int32_t start_age, int32_t end_age) {
    toggle(r, kind, start_age);
    toggle(r, kind, end_age);
}

static void add_beat(bw_rhythm *r, int32_t age, unsigned ventricular) {
    int32_t *beats = r->ages + BW_AGE_BEATS;
    unsigned i;
    check_silence(r, age);
    bw_events_weigh(r, BW_EVENT_ASYSTOLE, -1, age);
    if (r->intervals && beats[0] - age > r->limits[BW_LIMIT_PAUSE_MS]) {
        if (r->ages[BW_AGE_DOUBT] < beats[0]) {
            r->intervals = 0;
            r->ventricular = 0;
        } else {
            report_whole(r, BW_EVENT_PAUSE, beats[0], age);
        }
    }
    for (i = 0; i <= BW_RATE_INTERVALS; i++) {
        int32_t older = beats[i];
        beats[i] = age;
        age = older;
    }
    r->ventricular = (uint16_t)((unsigned)r->ventricular << 1 | ventricular);
    if (r->intervals) follow_rate(r);
    if (r->intervals < BW_RATE_INTERVALS) r->intervals++;
    if ((r->ventricular & 15) == 6 && !(r->open & BW_KIND(VT))) {
        report_whole(r, BW_EVENT_COUPLET, beats[2], beats[1]);
    }
    follow_pattern(r, BW_EVENT_VT, 1);
    follow_pattern(r, BW_EVENT_BIGEMINY, 2);
    follow_pattern(r, BW_EVENT_TRIGEMINY, 3);
}

void bw_events_queue(bw_rhythm *r, bw_beat *beat) {
    int32_t age = (uint16_t)(r->frame_end - beat->position);
    unsigned kind, inside = r->open;
    r->arrived = 1;
    r->ages[BW_AGE_REPORTED] = age;
    /* A beat before an episode's last start or end has the other state. */
    for (kind = BW_EVENT_VF; kind < BW_EVENT_COUNT; kind++) {
        if (age > r->ages[BW_AGE_EDGES + kind]) inside ^= 1u << kind;
    }
    if (inside & BW_HOLDING) {
        beat->label = BW_LABEL_Q;
    } else if (r->queued < BW_QUEUE_SIZE) {
        /* The classifier gets used to the shape of a long VT, and then calls its beats S. */
        unsigned ventricular = 1u << BW_LABEL_V | (r->open >> BW_EVENT_VT & 1u) << BW_LABEL_S;
        r->queue[r->queued++] = (uint16_t)(2 * (unsigned)age + (ventricular >> beat->label & 1));
    }
}

unsigned bw_events_follow(bw_rhythm *r, int32_t known_age, unsigned trusted) {
    unsigned i = 0;
    if (!(r->open & BW_HOLDING)) {
        for (; i < r->queued; i++) add_beat(r, r->queue[i] >> 1, r->queue[i] & trusted);
        check_silence(r, known_age);
    }
    r->queued = 0;
    return i * trusted;
}
