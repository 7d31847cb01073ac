/* Episodes: how evidence starts and ends them, and the rules that read it from beats. */
#include "rhythm_events.h"

#include "fixed.h"
#include "model.h"

#define MINUTE (60 * (int32_t)BW_POSITION_HZ)

static void toggle(bw_pipeline *p, unsigned kind, int32_t age) {
    bw_rhythm *r = &p->rhythm;
    int32_t *edge = &r->ages[BW_AGE_EDGES + kind];
    const unsigned flags = p->model->kinds[kind].flags;
    bw_event event;
    if (flags & BW_FLAG_COVERS_HELD) age = bw_min(age, r->ages[BW_AGE_REPORTED] - 1);
    if (flags & BW_FLAG_HIDES_S) age = bw_min(age, r->ages[BW_AGE_EARLY]);
    *edge = bw_min(age, *edge);
    r->open ^= (uint16_t)(1u << kind);
    if (flags & BW_FLAG_NEVER_NORMAL) r->abnormal = 1;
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
    const bw_kind *row = &p->model->kinds[kind];
    const unsigned open = r->open >> kind & 1;
    int32_t sum = r->sums[kind], threshold = row->sums[open];
    if (!sum) r->ages[BW_AGE_SINCE + kind] = age;
    r->sums[kind] = sum = bw_max(sum + (open ? -evidence : evidence), 0);
    if (kind == BW_EVENT_VT) {
        if (!threshold) threshold = r->limits[BW_LIMIT_VT_BEATS] - 2;
        if ((r->ventricular & 7) != 7) threshold = bw_max(threshold, BW_SETTING(p, MIXED_RUN_ENDS));
    }
    if (sum < (threshold ? threshold : r->limits[BW_LIMIT_SUSTAIN_MS])) return;
    toggle(p, kind, r->ages[BW_AGE_SINCE + kind]);
    if (row->flags & BW_FLAG_INTERRUPTS) {
        age = r->ages[BW_AGE_EDGES + kind];
        if (open && row->flags & BW_FLAG_SPARES_HELD) age = bw_min(age, r->ages[BW_AGE_REPORTED]);
        bw_events_interrupt(p, age, 1u << kind | (row->flags & BW_FLAG_OVERRULES ? 0 : r->holding));
    }
}

static void check_silence(bw_pipeline *p, int32_t until) {
    bw_rhythm *r = &p->rhythm;
    int32_t last = r->ages[BW_AGE_BEATS];
    int readable = BW_SETTING(p, GAP_IS_ENOUGH) && r->intervals && r->ages[BW_AGE_DOUBT] >= last;
    if (last - until > r->limits[BW_LIMIT_ASYSTOLE_MS] &&
        (readable || r->ages[BW_AGE_QUIET] < last)) {
        bw_events_weigh(p, BW_EVENT_ASYSTOLE, 1, last);
    }
}

static BW_APART void weigh_rate(bw_pipeline *p, unsigned kind, int32_t excess) {
    bw_rhythm *r = &p->rhythm;
    const int32_t *beats = r->ages + BW_AGE_BEATS, interval = beats[1] - beats[0];
    if (r->open >> kind & 1) excess += BW_SETTING(p, RATE_MARGIN);
    bw_events_weigh(p, kind, excess > 0 ? interval : -interval, beats[(r->intervals + 1) >> 1]);
}

static void follow_rate(bw_pipeline *p) {
    bw_rhythm *r = &p->rhythm;
    const int32_t *beats = r->ages + BW_AGE_BEATS;
    int32_t span = bw_max(beats[r->intervals] - beats[0], BW_REFRACTORY);
    r->heart_rate = (uint16_t)((MINUTE * r->intervals + (span >> 1)) / span);
    weigh_rate(p, BW_EVENT_BRADYCARDIA,
               (int32_t)r->limits[BW_LIMIT_BRADYCARDIA_BPM] - r->heart_rate);
    weigh_rate(p, BW_EVENT_TACHYCARDIA,
               (int32_t)r->heart_rate - r->limits[BW_LIMIT_TACHYCARDIA_BPM]);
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
        int32_t longest = open ? MINUTE / 32 * BW_SETTING(p, SLOWEST_VT) : 2 * MINUTE;
        fits = bw_min(beats[back] - beats[0], longest) * r->limits[BW_LIMIT_VT_BPM] < longest;
    }
    bw_events_weigh(p, kind, BW_READ(evidence[2 * open + (unsigned)fits]), beats[back]);
}

static void report_whole(bw_pipeline *p, unsigned kind, int32_t start_age, int32_t end_age) {
    toggle(p, kind, start_age);
    toggle(p, kind, end_age);
}

static void add_beat(bw_pipeline *p, int32_t age, unsigned ventricular, int32_t ends_run) {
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
    r->ventricular = (uint16_t)((unsigned)r->ventricular << 1 | ventricular);
    if (r->intervals) follow_rate(p);
    if (r->intervals < BW_RATE_INTERVALS) r->intervals++;
    if ((r->ventricular & 15) == 6 && !(r->open & BW_KIND(VT))) {
        report_whole(p, BW_EVENT_COUPLET, beats[2], beats[1]);
    }
    run = r->ventricular;
    if (BW_SOURCE(p, VT) != BW_BY_RULE) {
        i = r->open & BW_KIND(VT)
                ? BW_SETTING_RUN_ON_WITHOUT_V + ventricular
                : BW_SETTING_RUN_WITH_NO_V + (run & 1) + (run >> 1 & 1) + (run >> 2 & 1);
        run = ends_run > p->model->settings[i] ? 7 : 0;
    }
    follow_pattern(p, BW_EVENT_VT, run, 1);
    if (BW_SOURCE(p, BIGEMINY) == BW_BY_RULE)
        follow_pattern(p, BW_EVENT_BIGEMINY, r->ventricular, 2);
    if (BW_SOURCE(p, TRIGEMINY) == BW_BY_RULE)
        follow_pattern(p, BW_EVENT_TRIGEMINY, r->ventricular, 3);
}

void bw_events_queue(bw_pipeline *p, bw_beat *beat, int8_t ends_run) {
    bw_rhythm *r = &p->rhythm;
    const int32_t age = (uint16_t)(r->frame_end - beat->position);
    unsigned kind, ventricular = beat->label == BW_LABEL_V;
    r->arrived = 1;
    r->ages[BW_AGE_REPORTED] = age;
    for (kind = 0; r->holding >> kind; kind++) {
        /* A beat before an episode's last start or end has the other state. */
        if (r->holding >> kind & 1 & (r->open >> kind ^ (age > r->ages[BW_AGE_EDGES + kind]))) {
            beat->label = BW_LABEL_Q;
            return;
        }
    }
    if (beat->label == BW_LABEL_S) {
        ventricular = r->open >> BW_EVENT_VT & BW_SETTING(p, S_KEEPS_VT);
        for (kind = 0; kind < BW_EVENT_COUNT; kind++) {
            if (p->model->kinds[kind].flags & BW_FLAG_HIDES_S &&
                (r->open >> kind & 1 || r->sums[kind])) {
                beat->label = BW_LABEL_N;
            }
        }
        if (beat->label == BW_LABEL_S) r->ages[BW_AGE_EARLY] = age - BW_REFRACTORY;
    }
    if (r->queued < BW_QUEUE_SIZE) {
        r->runs[r->queued] = ends_run;
        r->queue[r->queued++] = (uint16_t)(2 * (unsigned)age + ventricular);
    }
}

int bw_events_follow(bw_pipeline *p, int32_t known_age, int32_t noise) {
    bw_rhythm *r = &p->rhythm;
    unsigned i = 0;
    if (!(r->open & r->holding)) {
        for (; i < r->queued; i++) {
            add_beat(p, r->queue[i] >> 1, r->queue[i] & (noise <= 0),
                     noise > BW_SETTING(p, RUN_NOISE) ? 0 : r->runs[i] + r->run_bias);
        }
        check_silence(p, known_age);
    }
    r->queued = 0;
    return i && noise <= 0;
}
