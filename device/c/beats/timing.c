/* Features of the RR intervals around a beat. An interval of 0 is unknown, and counts as usual. */
#include "stages.h"

static int32_t median_of(const int16_t *history) {
    int16_t sorted[BW_RR_HISTORY];
    int i, at;
    for (i = 0; i < BW_RR_HISTORY; i++) {
        for (at = i; at && sorted[at - 1] > history[i]; at--) sorted[at] = sorted[at - 1];
        sorted[at] = history[i];
    }
    return (sorted[BW_RR_HISTORY / 2 - 1] + sorted[BW_RR_HISTORY / 2]) >> 1;
}

static void remember(bw_pipeline *p, const bw_peak *peak, int32_t rr) {
    bw_timing *t = &p->context.timing;
    const int32_t sinus = t->sinus >> 8, abrupt = BW_SETTING(p, ABRUPT_CHANGE);
    int32_t nearest = BW_SURPRISE_LIMIT;
    /* The sinus node speeds up by degrees; an ectopic focus takes over at once. */
    int i, early = rr < sinus - BW_EARLY_BY && (t->run || !abrupt || rr < t->history[0] - abrupt);
    int stage = (t->count >= BW_FIRST_BEATS) + (t->count >= 4 * BW_FIRST_BEATS),
        pace = 1 + 2 * stage;
    /* Neither a run of early beats nor the pause after it shows the sinus node's own rate. */
    int sinus_pace = !stage ? 1 : early ? 4 * stage : t->run ? 6 : BW_SETTING(p, SINUS_PACE);
    t->run = (uint8_t)(early ? bw_min(t->run + 1, 255) : 0);
    if (!peak->rr_teaches) return;
    t->sinus = bw_follow(t->sinus, 256 * bw_min(rr, sinus + BW_SINUS_STEP_LIMIT), sinus_pace);
    for (i = 0; i < BW_RR_HISTORY / 2; i++) nearest = bw_min(nearest, bw_abs(rr - t->history[i]));
    t->surprise = bw_follow(t->surprise, 16 * nearest, pace);
    t->unrest =
        bw_follow(t->unrest, 16 * bw_min(bw_abs(rr - t->history[0]), BW_UNREST_LIMIT), pace);
    t->mean = bw_follow(t->mean, 16 * peak->rr, pace);
    for (i = BW_RR_HISTORY - 1; i; i--) t->history[i] = t->history[i - 1];
    t->history[0] = (int16_t)rr;
    if (stage < 2) t->count++;
}

int32_t bw_timing_before(bw_pipeline *p, const bw_peak *peak, bw_intervals *own, int8_t *f) {
    bw_timing *t = &p->context.timing;
    const int32_t interval = peak->rr;
    int32_t median, rr, earliness;
    int i;
    if (t->count > p->qrs.beats_seen) t->count = p->qrs.beats_seen;
    if (!t->count) {
        t->mean = 16 * (interval ? interval : BW_ASSUMED_RR);
        rr = bw_log2(t->mean >> 4);
        t->sinus = 256 * rr;
        t->unrest = t->surprise = t->run = 0;
        for (i = 0; i < BW_RR_HISTORY; i++) t->history[i] = (int16_t)rr;
    }
    own->median = median = median_of(t->history);
    own->rr = rr = interval ? bw_log2(interval) : median;
    earliness = rr - bw_log2(t->mean >> 4);
    f[BW_FEATURE_RR] = bw_byte(rr - BW_LOG_SECOND, 2);
    f[BW_FEATURE_RR_OVER_MEDIAN] = bw_byte(rr - median, 1);
    f[BW_FEATURE_RR_OVER_MEAN] = bw_byte(earliness, 1);
    f[BW_FEATURE_RR_OVER_SINUS] = bw_byte(rr - (t->sinus >> 8), 1);
    f[BW_FEATURE_LAST_RR_OVER_MEDIAN] = bw_byte(t->history[0] - median, 1);
    f[BW_FEATURE_RR_UNREST] = bw_byte(t->unrest, 3);
    f[BW_FEATURE_RR_SURPRISE] = bw_byte(t->surprise, 2);
    if (interval) remember(p, peak, rr);
    f[BW_FEATURE_RUN_LENGTH] = bw_byte(bw_log2(t->run + 1), 4);
    return earliness;
}

void bw_timing_after(const bw_intervals *own, int32_t interval, int8_t *f) {
    /* The wait caps the next RR, so what it is compared with is capped alike. */
    int32_t longest = bw_log2(BW_LONGEST_NEXT_RR);
    int32_t median = bw_min(own->median, longest), rr = bw_min(own->rr, longest);
    int32_t next = interval ? bw_min(bw_log2(interval), longest) : median;
    f[BW_FEATURE_NEXT_RR_OVER_MEDIAN] = bw_byte(next - median, 1);
    f[BW_FEATURE_NEXT_RR_OVER_RR] = bw_byte(next - rr, 1);
    f[BW_FEATURE_BOTH_RR_OVER_MEDIAN] = bw_byte(bw_abs(next + rr - 2 * median), 1);
}
