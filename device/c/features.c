/* DWT-16 and the context features: a beat against the wearer's rhythm and usual shape. */
#include "stages.h"

#define LOG_SECOND 2363
#define P_WAVE(known) ((known)->shape + BW_SLOPE_SIZE)
#define QRS_WAVE(known) (P_WAVE(known) + BW_P_SIZE)
#define T_WAVE(known) (QRS_WAVE(known) + BW_QRS_SIZE)
#define DWT(known) (P_WAVE(known) + BW_COARSE_SIZE)
#define T_SIZE (BW_COARSE_SIZE - BW_P_SIZE - BW_QRS_SIZE)
/* Centres the logarithm of a squared distance. */
#define MID_DISTANCE (17 * BW_OCTAVE)

static void insert_sorted(int32_t *sorted, int count, int32_t value) {
    for (; count && sorted[count - 1] > value; count--) sorted[count] = sorted[count - 1];
    sorted[count] = value;
}

/* Returns how early the beat is: the logarithm of its RR over the wearer's mean. */
static int32_t timing_features(bw_context *c, int32_t interval, int8_t *f) {
    int32_t sorted[BW_RR_HISTORY], steps[BW_RR_HISTORY], median, rr = bw_log2(interval), earliness;
    int i;
    if (!c->rr_count) {
        int32_t first = interval ? interval : BW_POSITION_HZ * 4 / 5;
        for (i = 0; i < BW_RR_HISTORY; i++) c->rr[i] = (int16_t)bw_log2(first);
        c->mean_rr = 16 * first;
        c->sinus_rr = c->rr[0];
    }
    for (i = 0; i < BW_RR_HISTORY; i++) {
        insert_sorted(sorted, i, c->rr[i]);
        if (i) insert_sorted(steps, i - 1, bw_abs((int32_t)c->rr[i] - c->rr[i - 1]));
    }
    median = (sorted[BW_RR_HISTORY / 2 - 1] + sorted[BW_RR_HISTORY / 2]) >> 1;
    if (!interval) rr = median;
    earliness = rr - bw_log2(c->mean_rr >> 4);
    f[BW_FEATURE_RR] = bw_byte(rr - LOG_SECOND, 2);
    f[BW_FEATURE_RR_OVER_MEDIAN] = bw_byte(rr - median, 1);
    f[BW_FEATURE_RR_OVER_MEAN] = bw_byte(earliness, 1);
    f[BW_FEATURE_RR_OVER_UPPER] = bw_byte(rr - sorted[BW_RR_HISTORY - 2], 1);
    f[BW_FEATURE_RR_OVER_LOWER] = bw_byte(rr - sorted[1], 1);
    f[BW_FEATURE_RR_OVER_SINUS] = bw_byte(rr - c->sinus_rr, 1);
    f[BW_FEATURE_LAST_RR_OVER_MEDIAN] = bw_byte(c->rr[0] - median, 1);
    f[BW_FEATURE_OLDER_RR_OVER_MEDIAN] = bw_byte(c->rr[1] - median, 1);
    f[BW_FEATURE_RR_STEP] = bw_byte(bw_log2(steps[BW_RR_HISTORY / 2 - 1] + 2), 4);
    f[BW_FEATURE_RR_UNREST] = bw_byte(c->unrest, 3);
    f[BW_FEATURE_RR_SURPRISE] = bw_byte(c->surprise, 2);
    c->pending_rr = rr;
    c->pending_median = median;
    if (interval) {
        int32_t nearest = 32;
        int pace = c->rr_count < 4 ? 1 : c->rr_count < 16 ? 3 : 5;
        for (i = 0; i < 4; i++) nearest = bw_min(nearest, bw_abs(rr - c->rr[i]));
        c->surprise = bw_follow(c->surprise, 16 * nearest, pace);
        c->unrest = bw_follow(c->unrest, 16 * bw_min(bw_abs(rr - c->rr[0]), 64), pace);
        c->mean_rr = bw_follow(c->mean_rr, 16 * interval, pace);
        for (i = BW_RR_HISTORY - 1; i; i--) c->rr[i] = c->rr[i - 1];
        c->rr[0] = (int16_t)rr;
        if (c->rr_count < 16) c->rr_count++;
    }
    return earliness;
}

/* The DWT is turned so that the usual QRS points up, whichever way the electrodes are. */
static void dwt_features(const bw_template *beat, const bw_template *usual, int8_t *f) {
    const int16_t *known = DWT(usual);
    int32_t upward = (int32_t)known[3] * 2 - known[1] - known[5];
    int i;
    for (i = 0; i < BW_DWT_SIZE; i++) f[i] = bw_byte((upward < 0 ? -DWT(beat)[i] : DWT(beat)[i]) + 4, 3);
}

static int32_t shape_features(const bw_template *beat, const bw_template *usual, int8_t *f) {
    int32_t distance = bw_distance(QRS_WAVE(beat), QRS_WAVE(usual), BW_QRS_SIZE) - MID_DISTANCE;
    f[BW_FEATURE_QRS_DISTANCE] = bw_byte(distance, 4);
    f[BW_FEATURE_SLOPE_DISTANCE] =
        bw_byte(bw_distance(beat->shape, usual->shape, BW_SLOPE_SIZE) - MID_DISTANCE, 4);
    f[BW_FEATURE_T_DISTANCE] = bw_byte(bw_distance(T_WAVE(beat), T_WAVE(usual), T_SIZE) - MID_DISTANCE, 4);
    f[BW_FEATURE_DWT_DISTANCE] = bw_byte(bw_distance(DWT(beat), DWT(usual), BW_DWT_SIZE) - MID_DISTANCE, 4);
    f[BW_FEATURE_HEIGHT_OVER_USUAL] = bw_byte(beat->traits[BW_HEIGHT] - usual->traits[BW_HEIGHT], 2);
    f[BW_FEATURE_SPAN_OVER_USUAL] = bw_byte(beat->traits[BW_SPAN] - usual->traits[BW_SPAN], 2);
    f[BW_FEATURE_WIDTH] = bw_byte(beat->traits[BW_WIDTH] - 2 * BW_OCTAVE, 2);
    f[BW_FEATURE_WIDTH_OVER_USUAL] = bw_byte(beat->traits[BW_WIDTH] - usual->traits[BW_WIDTH], 2);
    f[BW_FEATURE_SHARPNESS] = bw_byte(beat->traits[BW_SHARPNESS] - 2 * BW_OCTAVE, 1);
    f[BW_FEATURE_SHARPNESS_OVER_USUAL] = bw_byte(beat->traits[BW_SHARPNESS] - usual->traits[BW_SHARPNESS], 1);
    return distance;
}

static int32_t p_norm(const int16_t *wave) { return bw_sqrt(bw_dot(wave, wave, BW_P_SIZE)); }

/* Returns the P wave's distance from the usual one. */
static int32_t p_wave_features(const bw_context *c, bw_template *beat, const bw_template *usual,
                               int8_t *f) {
    const int16_t *wave = P_WAVE(beat);
    int32_t norm = p_norm(wave), usual_norm = p_norm(P_WAVE(usual));
    int32_t correlation = bw_correlation(bw_dot(wave, P_WAVE(usual), BW_P_SIZE), usual_norm, norm);
    int32_t distance = bw_distance(wave, P_WAVE(usual), BW_P_SIZE) - MID_DISTANCE;
    beat->traits[BW_P_CORRELATION] = (int16_t)correlation;
    f[BW_FEATURE_P_CORRELATION] = bw_byte(correlation, 3);
    f[BW_FEATURE_P_DISTANCE_OVER_TYPICAL] = bw_byte(distance - c->typical_p, 4);
    f[BW_FEATURE_P_SIZE_OVER_USUAL] = bw_byte(bw_log2(norm) - bw_log2(usual_norm), 3);
    f[BW_FEATURE_USUAL_P_SIZE] = bw_byte(bw_log2(usual_norm) - 7 * BW_OCTAVE, 3);
    f[BW_FEATURE_TYPICAL_P_CORRELATION] = bw_byte(c->typical_p_correlation, 3);
    f[BW_FEATURE_P_CORRELATION_TO_LAST] =
        bw_byte(bw_correlation(bw_dot(wave, c->last_coarse, BW_P_SIZE), p_norm(c->last_coarse), norm), 3);
    return distance;
}

/* Everything about the beat that is known before the next one. Returns the age of its R peak. */
static int32_t describe(bw_pipeline *p, const bw_peak *peak, int32_t age, int8_t *f) {
    bw_context *c = &p->context;
    bw_template beat;
    const bw_template *usual = p->qrs.beats_seen ? &c->templates[c->usual] : &beat, *own;
    int32_t earliness = timing_features(c, peak->rr, f), qrs_distance, p_distance;
    int i, on_time = earliness > -BW_OCTAVE / 8, pace = p->qrs.beats_seen < 4 ? 0 : 4;
    age = bw_shape_measure(p, peak, age, &beat);
    beat.traits[BW_EARLINESS] = (int16_t)bw_clip(earliness, -BW_OCTAVE, BW_OCTAVE / 4);

    dwt_features(&beat, usual, f);
    qrs_distance = shape_features(&beat, usual, f);
    p_distance = p_wave_features(c, &beat, usual, f);
    f[BW_FEATURE_QRS_DISTANCE_OVER_TYPICAL] = bw_byte(qrs_distance - c->typical_qrs, 4);
    f[BW_FEATURE_USUAL_CORRELATION] = peak->cues[BW_CUE_USUAL_CORRELATION];
    f[BW_FEATURE_OWN_MISMATCH] = peak->cues[BW_CUE_BEST_MISMATCH];
    f[BW_FEATURE_DISTANCE_TO_LAST] =
        bw_byte(bw_distance(QRS_WAVE(&beat), c->last_coarse + BW_P_SIZE, BW_QRS_SIZE) - MID_DISTANCE, 4);
    f[BW_FEATURE_CONTRAST] = peak->cues[BW_CUE_HEIGHT_OVER_FLOOR];
    f[BW_FEATURE_GATE_SCORE] = bw_byte(peak->score, 5);
    f[BW_FEATURE_TYPICAL_QRS_DISTANCE] = bw_byte(c->typical_qrs, 4);
    f[BW_FEATURE_BEATS_SEEN] = bw_byte(p->qrs.beats_seen, 0);
    for (i = 0; i < BW_P_SIZE + BW_QRS_SIZE; i++) c->last_coarse[i] = P_WAVE(&beat)[i];

    own = bw_templates_learn(c, peak, &beat, on_time);
    usual = &c->templates[c->usual];
    f[BW_FEATURE_OWN_SHARE] = bw_byte(bw_sqrt(own->share), 0);
    f[BW_FEATURE_USUAL_SHARE] = bw_byte(bw_sqrt(usual->share), 0);
    f[BW_FEATURE_OWN_EARLINESS] = bw_byte(own->traits[BW_EARLINESS], 1);
    f[BW_FEATURE_OWN_P_CORRELATION] = bw_byte(own->traits[BW_P_CORRELATION], 3);
    f[BW_FEATURE_OWN_DISTANCE] =
        bw_byte(bw_max(bw_distance(QRS_WAVE(own), QRS_WAVE(usual), BW_QRS_SIZE) - MID_DISTANCE, -512), 4);

    if (on_time && (own == usual || peak->fits[c->usual].correlation >= 800)) {
        c->typical_qrs = bw_follow(c->typical_qrs, bw_max(qrs_distance, -2048), pace);
        c->typical_p = bw_follow(c->typical_p, bw_max(p_distance, -2048), pace);
        c->typical_p_correlation = bw_follow(c->typical_p_correlation, beat.traits[BW_P_CORRELATION], pace);
        if (beat.traits[BW_P_CORRELATION] >= c->typical_p_correlation - 64) {
            c->sinus_rr = bw_follow(c->sinus_rr, c->pending_rr, 3);
        }
    }
    return age;
}

void bw_features_beat(bw_pipeline *p, const bw_peak *peak, int32_t age) {
    bw_context *c = &p->context;
    int8_t f[BW_FEATURE_COUNT], *pending = p->pending.features;
    int32_t last_rr = c->pending_rr, last_median = c->pending_median, rr, median;
    int i;
    age = describe(p, peak, age, f);
    f[BW_FEATURE_LAST_QRS_DISTANCE] = pending[BW_FEATURE_QRS_DISTANCE];
    f[BW_FEATURE_LAST_P_CORRELATION] = pending[BW_FEATURE_P_CORRELATION];
    pending[BW_FEATURE_DISTANCE_TO_NEXT] = f[BW_FEATURE_DISTANCE_TO_LAST];
    pending[BW_FEATURE_NEXT_QRS_DISTANCE] = f[BW_FEATURE_QRS_DISTANCE];
    pending[BW_FEATURE_NEXT_P_CORRELATION] = f[BW_FEATURE_P_CORRELATION];
    rr = c->pending_rr; median = c->pending_median;
    c->pending_rr = last_rr; c->pending_median = last_median;
    bw_features_release(p, peak->rr);
    c->pending_rr = rr; c->pending_median = median;

    /* What stands if no next beat comes in time: a usual one. */
    f[BW_FEATURE_DISTANCE_TO_NEXT] = f[BW_FEATURE_QRS_DISTANCE];
    f[BW_FEATURE_NEXT_QRS_DISTANCE] = f[BW_FEATURE_TYPICAL_QRS_DISTANCE];
    f[BW_FEATURE_NEXT_P_CORRELATION] = f[BW_FEATURE_TYPICAL_P_CORRELATION];
    for (i = 0; i < BW_FEATURE_COUNT; i++) pending[i] = f[i];
    age += 4 * BW_LOWPASS_DELAY - 2;
    p->pending.position = (4 * p->now - (uint32_t)age) & BW_POSITION_MASK;
    /* A QRS cut by either end of the stream can have its peak outside it. */
    c->waiting = age > p->qrs.end_age && (p->qrs.beats_seen > 1 || p->pending.position < BW_POSITION_MASK - 1024);
}

void bw_features_release(bw_pipeline *p, int32_t next_rr) {
    bw_context *c = &p->context;
    int8_t *f = p->pending.features;
    int32_t longest, median, next;
    if (!c->waiting) return;
    c->waiting = 0;
    /* The wait caps the next RR, so what it is compared with is capped alike. */
    longest = bw_log2(BW_LONGEST_NEXT_RR);
    median = bw_min(c->pending_median, longest);
    next = next_rr ? bw_min(bw_log2(next_rr), longest) : median;
    f[BW_FEATURE_NEXT_RR_OVER_MEDIAN] = bw_byte(next - median, 1);
    f[BW_FEATURE_NEXT_RR_OVER_RR] = bw_byte(next - bw_min(c->pending_rr, longest), 1);
    f[BW_FEATURE_BOTH_RR_OVER_MEDIAN] = bw_byte(bw_abs(next + bw_min(c->pending_rr, longest) - 2 * median), 1);
    p->pending.label = bw_classify(p->model, f, p->pending.scores);
    bw_rhythm_beat(p, &p->pending);
}
