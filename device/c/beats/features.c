/* DWT-16 and the context features: a beat against the wearer's usual shape and its neighbours. */
#include "stages.h"

/* Where each part starts in a shape. */
#define P_AT BW_SLOPE_SIZE
#define QRS_AT (P_AT + BW_P_SIZE)
#define T_AT (QRS_AT + BW_QRS_SIZE)
#define DWT_AT (T_AT + BW_T_SIZE)

static int32_t apart(const bw_template *a, const bw_template *b, int from, int count) {
    return bw_distance(a->shape + from, b->shape + from, count) - BW_MID_DISTANCE;
}

/* The DWT is turned so that the usual QRS points up, whichever way the electrodes are. */
static void dwt_features(const bw_template *beat, const bw_template *usual, int8_t *f) {
    const int16_t *known = usual->shape + DWT_AT, *dwt = beat->shape + DWT_AT;
    int i, downward = 2 * known[3] < known[1] + known[5];
    for (i = 0; i < BW_DWT_SIZE; i++) f[i] = bw_byte((downward ? -dwt[i] : dwt[i]) + 4, 3);
}

/* Returns the QRS's distance from the usual one. */
static int32_t shape_features(const bw_context *c, const bw_template *beat,
                              const bw_template *usual, int8_t *f) {
    int32_t distance = apart(beat, usual, QRS_AT, BW_QRS_SIZE);
    int i;
    f[BW_FEATURE_SLOPE_DISTANCE] = bw_byte(apart(beat, usual, 0, BW_SLOPE_SIZE), 4);
    f[BW_FEATURE_QRS_DISTANCE] = bw_byte(distance, 4);
    f[BW_FEATURE_T_DISTANCE] = bw_byte(apart(beat, usual, T_AT, BW_T_SIZE), 4);
    f[BW_FEATURE_DWT_DISTANCE] = bw_byte(apart(beat, usual, DWT_AT, BW_DWT_SIZE), 4);
    f[BW_FEATURE_QRS_DISTANCE_OVER_TYPICAL] = bw_byte(distance - c->typical_qrs, 4);
    for (i = BW_HEIGHT; i <= BW_SHARPNESS; i++) {
        f[BW_FEATURE_HEIGHT_OVER_USUAL + i] = bw_byte(beat->traits[i] - usual->traits[i], 2);
    }
    f[BW_FEATURE_WIDTH] = bw_byte(beat->traits[BW_WIDTH] - 2 * BW_OCTAVE, 2);
    f[BW_FEATURE_SHARPNESS] = bw_byte(beat->traits[BW_SHARPNESS] - 2 * BW_OCTAVE, 1);
    f[BW_FEATURE_TYPICAL_QRS_DISTANCE] = bw_byte(c->typical_qrs, 4);
    f[BW_FEATURE_DISTANCE_TO_LAST] =
        bw_byte(bw_distance(beat->shape + QRS_AT, c->last_qrs, BW_QRS_SIZE) - BW_MID_DISTANCE, 4);
    return distance;
}

/* Returns the P wave's distance from the usual one. */
static int32_t p_wave_features(const bw_context *c, bw_template *beat, const bw_template *usual,
                               int8_t *f) {
    const int16_t *wave = beat->shape + P_AT, *known = usual->shape + P_AT;
    int32_t norm = bw_sqrt(bw_dot(wave, wave, BW_P_SIZE));
    int32_t usual_norm = bw_sqrt(bw_dot(known, known, BW_P_SIZE));
    int32_t correlation = bw_correlation(bw_dot(wave, known, BW_P_SIZE), usual_norm, norm);
    int32_t distance = apart(beat, usual, P_AT, BW_P_SIZE);
    beat->traits[BW_P_CORRELATION] = (int16_t)correlation;
    f[BW_FEATURE_P_CORRELATION] = bw_byte(correlation, 3);
    f[BW_FEATURE_P_DISTANCE_OVER_TYPICAL] = bw_byte(distance - c->typical_p, 4);
    f[BW_FEATURE_LATE_P_DISTANCE_OVER_TYPICAL] =
        bw_byte(apart(beat, usual, QRS_AT - BW_LATE_P_SIZE, BW_LATE_P_SIZE) - c->typical_p, 4);
    f[BW_FEATURE_P_SIZE_OVER_USUAL] = bw_byte(bw_log2(norm) - bw_log2(usual_norm), 3);
    f[BW_FEATURE_TYPICAL_P_CORRELATION] = bw_byte(c->typical_p_correlation, 3);
    return distance;
}

/* The beat's own template is the mean of its like, so these suffer less from noise. */
static void template_features(const bw_context *c, const bw_template *own, int8_t *f) {
    const bw_template *usual = &c->templates[c->usual];
    int32_t total = 0;
    int i;
    for (i = 0; i < BW_TEMPLATE_COUNT; i++) total += c->templates[i].share;
    f[BW_FEATURE_OWN_SHARE] = bw_byte(bw_log2(own->share) - bw_log2(total), 4);
    f[BW_FEATURE_OWN_EARLINESS] = bw_byte(own->traits[BW_EARLINESS], 1);
    f[BW_FEATURE_OWN_QRS_DISTANCE] =
        bw_byte(bw_max(apart(own, usual, QRS_AT, BW_QRS_SIZE), BW_LOWEST_OWN_QRS_DISTANCE), 4);
    f[BW_FEATURE_OWN_T_DISTANCE] =
        bw_byte(bw_max(apart(own, usual, T_AT, BW_T_SIZE), BW_LOWEST_OWN_T_DISTANCE), 4);
    f[BW_FEATURE_OWN_WIDTH_OVER_USUAL] =
        bw_byte(own->traits[BW_WIDTH] - usual->traits[BW_WIDTH], 2);
    f[BW_FEATURE_OWN_P_CORRELATION] = bw_byte(own->traits[BW_P_CORRELATION], 3);
}

/* Learning can make another template the usual one, which the peak may not have been tried on. */
static int is_nearly_usual(const bw_context *c, const bw_peak *peak, const bw_template *own,
                           unsigned was_usual) {
    const bw_template *usual = &c->templates[c->usual];
    if (own == usual) return 1;
    return (c->usual == was_usual ? peak->usual_fit : bw_template_fit(usual, peak)).correlation >=
           BW_NEARLY_USUAL;
}

/* Everything about the beat that is known before the next one. Returns the age of its R peak. */
static BW_APART int32_t describe(bw_pipeline *p, const bw_peak *peak, int32_t age,
                                 bw_intervals *intervals, int8_t *f) {
    bw_context *c = &p->context;
    bw_template beat;
    const unsigned was_usual = c->usual;
    const bw_template *usual = p->qrs.beats_seen ? &c->templates[c->usual] : &beat, *own;
    int32_t earliness = bw_timing_before(p, peak, intervals, f), qrs_distance, p_distance;
    int i, on_time = !c->timing.run, pace = p->qrs.beats_seen < BW_FIRST_BEATS ? 0 : 4;
    age = bw_shape_measure(p, peak, age, &beat);
    beat.traits[BW_EARLINESS] = (int16_t)bw_clip(earliness, -BW_OCTAVE, BW_OCTAVE / 4);

    dwt_features(&beat, usual, f);
    qrs_distance = shape_features(c, &beat, usual, f);
    p_distance = p_wave_features(c, &beat, usual, f);
    f[BW_FEATURE_OWN_MISMATCH] = peak->cues[BW_CUE_BEST_MISMATCH];
    f[BW_FEATURE_CONTRAST] = peak->cues[BW_CUE_HEIGHT_OVER_FLOOR];
    f[BW_FEATURE_GATE_SCORE] = bw_byte(peak->score, BW_GATE_SCORE_BITS);
    f[BW_FEATURE_BEATS_SEEN] = (int8_t)p->qrs.beats_seen;
    for (i = 0; i < BW_QRS_SIZE; i++) c->last_qrs[i] = beat.shape[QRS_AT + i];

    own = bw_templates_learn(c, peak, &beat, on_time);
    template_features(c, own, f);
    if (on_time && peak->teaches && is_nearly_usual(c, peak, own, was_usual)) {
        c->typical_qrs = bw_follow(c->typical_qrs, bw_max(qrs_distance, BW_LOWEST_DISTANCE), pace);
        c->typical_p = bw_follow(c->typical_p, bw_max(p_distance, BW_LOWEST_DISTANCE), pace);
        c->typical_p_correlation =
            bw_follow(c->typical_p_correlation, beat.traits[BW_P_CORRELATION], pace);
    }
    return age;
}

void bw_features_beat(bw_pipeline *p, const bw_peak *peak, int32_t age) {
    int8_t f[BW_FEATURE_COUNT], *pending = p->pending.features;
    bw_intervals intervals;
    int i;
    age = describe(p, peak, age, &intervals, f) + 4 * BW_LOWPASS_DELAY - 2;
    f[BW_FEATURE_LAST_QRS_DISTANCE] = pending[BW_FEATURE_QRS_DISTANCE];
    f[BW_FEATURE_LAST_P_CORRELATION] = pending[BW_FEATURE_P_CORRELATION];
    pending[BW_FEATURE_DISTANCE_TO_NEXT] = f[BW_FEATURE_DISTANCE_TO_LAST];
    pending[BW_FEATURE_NEXT_QRS_DISTANCE] = f[BW_FEATURE_QRS_DISTANCE];
    pending[BW_FEATURE_NEXT_P_CORRELATION] = f[BW_FEATURE_P_CORRELATION];
    bw_features_release(p, peak->rr);

    /* What stands if no next beat comes in time: a usual one. */
    f[BW_FEATURE_DISTANCE_TO_NEXT] = f[BW_FEATURE_QRS_DISTANCE];
    f[BW_FEATURE_NEXT_QRS_DISTANCE] = f[BW_FEATURE_TYPICAL_QRS_DISTANCE];
    f[BW_FEATURE_NEXT_P_CORRELATION] = f[BW_FEATURE_TYPICAL_P_CORRELATION];
    bw_timing_after(&intervals, 0, f);
    for (i = 0; i < BW_FEATURE_COUNT; i++) pending[i] = f[i];
    p->pending.position = (4 * p->now - (uint32_t)age) & BW_POSITION_MASK;
    p->context.pending = intervals;
    /* A QRS cut by either end of the stream can have its peak outside it. */
    p->context.waiting = age > p->qrs.end_age && age <= p->qrs.start_age;
}

void bw_features_release(bw_pipeline *p, int32_t next_rr) {
    if (!p->context.waiting) return;
    p->context.waiting = 0;
    bw_timing_after(&p->context.pending, next_rr, p->pending.features);
    p->pending.label = bw_classify(p->model, p->pending.features, p->pending.scores);
    if (p->model->rhythm_beat && !p->model->rhythm_beat(p, &p->pending)) return;
    if (p->sink.beat) p->sink.beat(p->sink.user, &p->pending);
}
