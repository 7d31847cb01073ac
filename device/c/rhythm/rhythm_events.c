/* Episodes: how evidence starts and ends them, and the rules that read it from beats. */
#include "rhythm_events.h"

#include "fixed.h"
#include "model.h"
#include "rhythm_networks.h"

#define MINUTE (60 * (int32_t)BW_POSITION_HZ)

static void toggle(bw_pipeline *p, unsigned kind, int32_t age) {
    bw_rhythm *r = &p->rhythm;
    int32_t *edge = &r->ages[BW_AGE_EDGES + kind];
    bw_event event;
    /* These cover exactly the beats that were reported as Q. */
    if (kind >= BW_EVENT_UNREADABLE) age = bw_min(age, r->ages[BW_AGE_REPORTED] - 1);
    if (kind == BW_EVENT_AF) age = bw_min(age, r->ages[BW_AGE_EARLY]);
    *edge = bw_min(age, *edge);
    r->open ^= (uint16_t)(1u << kind);
    r->raised |= r->open;
    r->sums[kind] = 0;
    event.position = (r->frame_end - (uint32_t)*edge) & BW_POSITION_MASK;
    event.kind = (uint8_t)kind;
    event.active = r->open >> kind & 1;
    if (p->sink.event) p->sink.event(p->sink.user, &event);
}

void bw_events_interrupt(bw_pipeline *p, int32_t age, unsigned spared) {
    bw_rhythm *r = &p->rhythm;
    unsigned i;
    for (i = 0; i < BW_EVENT_COUNT; i++) {
        if (spared >> i & 1) continue;
        if (r->open >> i & 1) toggle(p, i, age);
        r->sums[i] = 0;
    }
    for (i = 0; i <= BW_RATE_INTERVALS; i++) r->ages[BW_AGE_BEATS + i] = age;
    r->intervals = 0;
    r->ventricular = r->heart_rate = 0;
}

void bw_events_weigh(bw_pipeline *p, unsigned kind, int32_t evidence, int32_t age) {
    bw_rhythm *r = &p->rhythm;
    /* To start and to end each kind; 0 where the model or a user's limit gives it. */
    static const uint8_t thresholds[2 * BW_EVENT_COUNT] BW_ROM = BW_THRESHOLDS;
    unsigned open = r->open >> kind & 1, bit = 1u << kind;
    int32_t sum = r->sums[kind], threshold = BW_READ(thresholds[2 * kind + open]);
    if (!sum) r->ages[BW_AGE_SINCE + kind] = age;
    r->sums[kind] = sum = bw_max(sum + (open ? -evidence : evidence), 0);
    if (!threshold) {
        const uint8_t *learned = p->model->rhythm + BW_THRESHOLDS_AT;
        threshold = kind >= BW_EVENT_VF   ? BW_READ(learned[2 * (kind - BW_EVENT_VF) + open])
                    : kind == BW_EVENT_VT ? r->limits[BW_LIMIT_VT_BEATS] - 2
                                          : r->limits[BW_LIMIT_SUSTAIN_MS];
    }
    /* A run of just three must be V throughout. */
    if (kind == BW_EVENT_VT && (r->ventricular & 7) != 7) threshold = bw_max(threshold, 2);
    if (sum < threshold) return;
    toggle(p, kind, r->ages[BW_AGE_SINCE + kind]);
    if (bit & (BW_HOLDING | BW_KIND(ASYSTOLE))) {
        age = r->ages[BW_AGE_EDGES + kind];
        /* The end of VF is dated back, but the beats held back since then were no silence. */
        if (kind == BW_EVENT_VF && open && BW_LEARNED(p)) age = bw_min(age, r->ages[BW_AGE_REPORTED]);
        bw_events_interrupt(p, age, kind == BW_EVENT_LEAD_OFF ? bit : bit | BW_HOLDING);
    }
}

static void check_silence(bw_pipeline *p, int32_t until) {
    bw_rhythm *r = &p->rhythm;
    int32_t last = r->ages[BW_AGE_BEATS];
    /* From pipeline 2 on, it is enough that the signal has been readable since a beat. */
    int readable = BW_LEARNED(p) && r->intervals && r->ages[BW_AGE_DOUBT] >= last;
    if (last - until > r->limits[BW_LIMIT_ASYSTOLE_MS] &&
        (readable || r->ages[BW_AGE_QUIET] < last)) {
        bw_events_weigh(p, BW_EVENT_ASYSTOLE, 1, last);
    }
}

static void follow_rate(bw_pipeline *p) {
    bw_rhythm *r = &p->rhythm;
    const int32_t *beats = r->ages + BW_AGE_BEATS;
    int32_t span = bw_max(beats[r->intervals] - beats[0], BW_REFRACTORY),
            interval = beats[1] - beats[0];
    unsigned kind;
    r->heart_rate = (uint16_t)((MINUTE * r->intervals + (span >> 1)) / span);
    for (kind = BW_EVENT_BRADYCARDIA; kind <= BW_EVENT_TACHYCARDIA; kind++) {
        int32_t limit = r->limits[kind],
                excess = kind ? r->heart_rate - limit : limit - r->heart_rate;
        if (r->open >> kind & 1) excess += BW_RATE_MARGIN;
        bw_events_weigh(p, kind, excess > 0 ? interval : -interval, beats[(r->intervals + 1) >> 1]);
    }
}

/* VT, bigeminy and trigeminy: three cycles start one, and each further cycle keeps it up. */
static BW_APART void follow_pattern(bw_pipeline *p, unsigned kind, unsigned history,
                                    unsigned period) {
    bw_rhythm *r = &p->rhythm;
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
    fits = !((history ^ pattern) & ((1u << length) - 1));
    if (fits && period == 1) {
        /* Once it has begun, VT may slow by a ninth. */
        int32_t longest = open ? MINUTE * 9 / 8 : 2 * MINUTE;
        fits = bw_min(beats[back] - beats[0], longest) * r->limits[BW_LIMIT_VT_BPM] < longest;
    }
    bw_events_weigh(p, kind, BW_READ(evidence[2 * open + (unsigned)fits]), beats[back]);
}

static void report_whole(bw_pipeline *p, unsigned kind, int32_t start_age, int32_t end_age) {
    toggle(p, kind, start_age);
    toggle(p, kind, end_age);
}

static void add_beat(bw_pipeline *p, int32_t age, unsigned flags) {
    bw_rhythm *r = &p->rhythm;
    int32_t *beats = r->ages + BW_AGE_BEATS;
    unsigned i, run;
    check_silence(p, age);
    bw_events_weigh(p, BW_EVENT_ASYSTOLE, -1, age);
    if (r->intervals && beats[0] - age > r->limits[BW_LIMIT_PAUSE_MS]) {
        if (r->ages[BW_AGE_DOUBT] < beats[0]) {
            r->intervals = 0;
            r->ventricular = 0;
        } else {
            report_whole(p, BW_EVENT_PAUSE, beats[0], age);
        }
    }
    for (i = 0; i <= BW_RATE_INTERVALS; i++) {
        int32_t older = beats[i];
        beats[i] = age;
        age = older;
    }
    r->ventricular = (uint16_t)((unsigned)r->ventricular << 1 | (flags & 1));
    if (r->intervals) follow_rate(p);
    if (r->intervals < BW_RATE_INTERVALS) r->intervals++;
    if ((r->ventricular & 15) == 6 && !(r->open & BW_KIND(VT))) {
        report_whole(p, BW_EVENT_COUPLET, beats[2], beats[1]);
    }
    run = r->ventricular;
    if (BW_LEARNED(p)) {
        /* To start VT, a likely run must be V throughout, and a sure one hold a V. */
        unsigned needs = r->open & BW_KIND(VT) || (run & 7) == 7 ? 1 : run & 7 ? 2 : 3;
        run = flags >> 1 >= needs ? 7 : 0;
    }
    follow_pattern(p, BW_EVENT_VT, run, 1);
    follow_pattern(p, BW_EVENT_BIGEMINY, r->ventricular, 2);
    follow_pattern(p, BW_EVENT_TRIGEMINY, r->ventricular, 3);
}

void bw_events_queue(bw_pipeline *p, bw_beat *beat, unsigned ends_run) {
    bw_rhythm *r = &p->rhythm;
    int32_t age = (uint16_t)(r->frame_end - beat->position);
    unsigned kind, inside = r->open, ventricular = beat->label == BW_LABEL_V;
    r->arrived = 1;
    r->ages[BW_AGE_REPORTED] = age;
    /* A beat before an episode's last start or end has the other state. */
    for (kind = BW_EVENT_VF; kind < BW_EVENT_COUNT; kind++) {
        if (age > r->ages[BW_AGE_EDGES + kind]) inside ^= 1u << kind;
    }
    if (inside & BW_HOLDING) {
        beat->label = BW_LABEL_Q;
        return;
    }
    if (beat->label == BW_LABEL_S) {
        if (!BW_LEARNED(p)) {
            /* The classifier gets used to the shape of a long VT, and then calls its beats S. */
            ventricular = r->open >> BW_EVENT_VT & 1;
        } else if (r->open & BW_KIND(AF) || r->sums[BW_EVENT_AF]) {
            /* In fibrillation no beat is due, so none is early. */
            beat->label = BW_LABEL_N;
        } else {
            r->ages[BW_AGE_EARLY] = age - BW_REFRACTORY;
        }
    }
    if (r->queued < BW_QUEUE_SIZE) {
        r->queue[r->queued++] = (uint16_t)(8 * (unsigned)age + 2 * ends_run + ventricular);
    }
}

unsigned bw_events_follow(bw_pipeline *p, int32_t known_age, unsigned trusted) {
    bw_rhythm *r = &p->rhythm;
    unsigned i = 0;
    if (!(r->open & BW_HOLDING)) {
        for (; i < r->queued; i++) add_beat(p, r->queue[i] >> 3, r->queue[i] & 7 * trusted);
        check_silence(p, known_age);
    }
    r->queued = 0;
    return i * trusted;
}
