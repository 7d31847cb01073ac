/* QRS detection: every envelope peak that could be a beat is described by cues, and gated. */
#include "stages.h"

#define ENVELOPE(envelope, at) ((envelope)[(at) & (BW_ENVELOPE_RING - 1)])
#define REACH (BW_SLOPE_SIZE / 2 + BW_MAX_LAG)

void bw_qrs_init(bw_qrs *q) {
    q->age = BW_LONGEST_AGE;
    q->expected_rr = q->last_rr = BW_LOG_SECOND;
    q->interrupted = 1;
}

/* For a place that is already known to stand above its two neighbours. */
static int is_peak(const int32_t *envelope, unsigned at, int32_t height) {
    unsigned i;
    for (i = 2; i <= BW_PEAK_SPAN; i++) {
        if (ENVELOPE(envelope, at + i) > height || ENVELOPE(envelope, at - i) >= height) return 0;
    }
    return 1;
}

static BW_APART int8_t height_over(const bw_peak *peak, int32_t value) {
    return bw_byte(peak->height - bw_log2(value + BW_ENVELOPE_FLOOR), 3);
}

/* Sets the peak against three stretches of envelope on each side.
 * Returns the highest value in them, and the distance to the highest ahead through `ahead`. */
static BW_APART int32_t envelope_cues(const int32_t *envelope, unsigned at, bw_peak *peak,
                                      int32_t *ahead) {
    int32_t sum = 0, floor = 0, highest = 0, highest_ahead = -1;
    unsigned stretch, i;
    for (stretch = 0; stretch < 6; stretch++) {
        unsigned from = at + BW_STRETCH_SPAN * stretch - BW_LOOK_SPAN, top_at = 0;
        int32_t top = -1, dip = INT32_MAX;
        if (stretch >= 3) from += 2 * BW_PEAK_SPAN + 1;
        for (i = from; i != from + BW_STRETCH_SPAN; i++) {
            int32_t value = ENVELOPE(envelope, i);
            sum += value;
            if (value < dip) dip = value;
            if (value > top) {
                top = value;
                top_at = i;
            }
        }
        floor += dip;
        highest = bw_max(highest, top);
        if (stretch >= 3 && top > highest_ahead) {
            highest_ahead = top;
            *ahead = (int32_t)(top_at - at);
        }
        peak->cues[BW_CUE_HEIGHT_OVER_FAR_BEHIND + stretch] = height_over(peak, top);
    }
    peak->cues[BW_CUE_HEIGHT_OVER_DIP_BEHIND] =
        height_over(peak, ENVELOPE(envelope, at - BW_DIP_SPAN));
    peak->cues[BW_CUE_HEIGHT_OVER_DIP_AHEAD] =
        height_over(peak, ENVELOPE(envelope, at + BW_DIP_SPAN));
    peak->cues[BW_CUE_HEIGHT_OVER_MEAN] = height_over(peak, sum >> 5);
    peak->floor = bw_log2(floor + 6 * BW_ENVELOPE_FLOOR);
    peak->cues[BW_CUE_HEIGHT_OVER_FLOOR] = bw_byte(peak->height - peak->floor, 3);
    return highest;
}

/* Moves the peak to the centre of its slope's weight, which varies less than the envelope's top. */
static BW_APART void centre(const int16_t *ring, unsigned now, bw_peak *peak) {
    unsigned at = now - (unsigned)peak->age - BW_CENTRE_TICKS, i;
    uint32_t total = 1, moment = BW_CENTRE_TICKS;
    for (i = 0; i <= 2 * BW_CENTRE_TICKS; i++, at++) {
        uint32_t weight = (uint32_t)bw_abs(BW_RING(ring, at + 1) - BW_RING(ring, at - 1));
        total += weight;
        moment += weight * i;
    }
    peak->age -= (int32_t)((moment + total / 2) / total) - BW_CENTRE_TICKS;
}

static BW_APART void shape_cues(const int16_t *ring, unsigned now, bw_peak *peak) {
    unsigned at = now - (unsigned)peak->age, i;
    int32_t wave[2 * REACH + 2], low = INT32_MAX, high = INT32_MIN, rough = 0, around = 0, norm;
    int32_t before, here;
    const int16_t *middle = peak->slope + BW_MAX_LAG;
    int bits;
    for (i = 0; i < 2 * REACH + 2; i++) {
        wave[i] = BW_RING(ring, at - REACH - 1 + i);
        low = bw_min(low, wave[i]);
        high = bw_max(high, wave[i]);
    }
    peak->span = bw_log2(high - low);
    /* Scales the span to 10 bits, whatever the gain. */
    bits = (int)(peak->span >> 8);
    for (before = wave[1] - wave[0], i = 0; i < 2 * REACH; before = here, i++) {
        here = wave[i + 2] - wave[i + 1];
        peak->slope[i] = (int16_t)((here + before) * 512 >> bits);
        rough += bw_abs(here - before);
    }
    for (i = 16; i < 48; i += 8) {
        around += bw_abs(BW_RING(ring, at + i + 8) - BW_RING(ring, at + i)) +
                  bw_abs(BW_RING(ring, at - i - 8) - BW_RING(ring, at - i));
    }
    norm = bw_sqrt(bw_dot(middle, middle, BW_SLOPE_SIZE));
    peak->norm = bw_max((norm << bits) >> 7, 8);
    peak->slope_norm = (int16_t)norm;

    peak->cues[BW_CUE_SPAN_OVER_HEIGHT] = bw_byte(peak->span - peak->height + 4 * BW_OCTAVE, 2);
    peak->cues[BW_CUE_SLOPE_OVER_HEIGHT] =
        bw_byte(bw_log2(peak->norm) - peak->height + 2 * BW_OCTAVE, 2);
    peak->cues[BW_CUE_ROUGHNESS] = bw_byte(bw_log2(rough) - peak->height + 3 * BW_OCTAVE, 2);
    peak->cues[BW_CUE_STEP] =
        bw_byte(bw_abs(wave[2 * REACH + 1] - wave[0]) * 127 / bw_max(high - low, 1), 0);
    peak->cues[BW_CUE_SURROUNDINGS] = bw_byte(bw_log2(around) - peak->span, 3);
}

static int32_t mismatch(const bw_peak *peak) {
    return bw_log2(1032 - peak->best_fit.correlation) - 7 * BW_OCTAVE;
}

static void history_cues(const bw_pipeline *p, bw_peak *peak, int32_t since, int32_t ahead) {
    const bw_qrs *q = &p->qrs;
    const bw_template *best = &p->context.templates[peak->best];
    int32_t log_since = bw_log2(since);
    int8_t *cues = peak->cues;
    cues[BW_CUE_HEIGHT_OVER_LEVEL] = bw_byte(peak->height - q->level, 3);
    cues[BW_CUE_HEIGHT_OVER_LAST] = bw_byte(peak->height - q->last_height, 3);
    cues[BW_CUE_HEIGHT_OVER_REJECTED] = bw_byte(peak->height - q->rejected, 3);
    cues[BW_CUE_SINCE] = bw_byte(log_since - BW_LOG_SECOND, 3);
    cues[BW_CUE_SINCE_OVER_EXPECTED] = bw_byte(log_since - q->expected_rr, 2);
    cues[BW_CUE_SINCE_OVER_LAST_RR] = bw_byte(log_since - q->last_rr, 2);
    cues[BW_CUE_SKIP_OVER_EXPECTED] = bw_byte(bw_log2(since + 8 * ahead) - q->expected_rr, 2);
    cues[BW_CUE_EXPECTED_RR] = bw_byte(q->expected_rr - BW_LOG_SECOND, 3);
    cues[BW_CUE_RR_SCATTER] = bw_byte(q->rr_scatter, 1);
    cues[BW_CUE_HEIGHT_SCATTER] = bw_byte(q->height_scatter, 1);
    cues[BW_CUE_BEATS_SEEN] = bw_byte(4 * bw_min(q->beats_seen, 8), 0);
    cues[BW_CUE_SPAN_OVER_LEVEL] = bw_byte(q->beats_seen ? peak->span - q->span_level : 0, 3);
    cues[BW_CUE_BEST_SHARE] =
        bw_byte(bw_log2(best->share) - bw_log2(p->context.templates[p->context.usual].share), 4);
    cues[BW_CUE_HEIGHT_OVER_BEST] =
        bw_byte(best->share ? peak->height - best->traits[BW_HEIGHT] : 0, 3);
    cues[BW_CUE_USUAL_CORRELATION] = bw_byte(peak->usual_fit.correlation, 3);
    cues[BW_CUE_TYPICAL_MISMATCH] = bw_byte(q->typical_mismatch, 4);
}

/* Lets go of a context that was learned in noise, once two beats have come in far less. */
static void judge_context(bw_pipeline *p, bw_peak *peak) {
    bw_qrs *q = &p->qrs;
    const int32_t noise = q->noise >> 4, margin = 8 * BW_SETTING(p, CLEARER_BY);
    const int clearer = margin && peak->trusted && q->beats_seen && peak->floor < noise - margin &&
                        q->level < noise + BW_CLEAR_CONTRAST;
    int i;
    if (clearer && q->was_clearer) {
        for (i = 0; i < BW_TEMPLATE_COUNT; i++) p->context.templates[i].share = 0;
        peak->best_fit.correlation = peak->usual_fit.correlation = 0;
        q->beats_seen = p->context.usual = 0;
        q->rr_scatter = q->height_scatter = 0;
        q->level = peak->height;
        q->interrupted = 1;
    }
    q->was_clearer = (uint8_t)clearer;
    if (!clearer || !q->beats_seen) {
        const int pace = peak->floor < noise ? BW_NOISE_FALL_PACE : BW_NOISE_RISE_PACE;
        q->noise = bw_follow(q->noise, 16 * peak->floor, q->beats_seen ? pace : 0);
    }
}

static void accept(bw_pipeline *p, bw_peak *peak) {
    bw_qrs *q = &p->qrs;
    const bw_fit *fit = &peak->best_fit;
    int32_t age, since;
    int pace, young;
    peak->trusted = peak->score >> BW_GATE_SCORE_BITS >= BW_SETTING(p, TRUSTED_SCORE);
    judge_context(p, peak);
    young = q->beats_seen < BW_SETTLED_BEATS;
    peak->teaches = peak->trusted || young;
    peak->rr_teaches = (peak->trusted && q->was_trusted) || young;
    if (fit->correlation < BW_SAME_SHAPE) fit = &peak->usual_fit;
    age = 4 * peak->age - (fit->correlation >= BW_ALIKE_SHAPE ? fit->lag : 0);
    since = q->age - age;
    peak->rr = q->interrupted ? 0 : bw_min(since, BW_LONGEST_RR);

    /* The levels follow quickly at the start, and after a silence that a change of size may cause.
     */
    pace = !q->beats_seen ? 0 : q->beats_seen < BW_FIRST_BEATS || since > BW_LONGEST_RR ? 1 : 3;
    q->height_scatter =
        bw_follow(q->height_scatter, bw_min(bw_abs(peak->height - q->level), 2 * BW_OCTAVE), 3);
    if (peak->teaches || pace < 3) {
        q->level = bw_follow(q->level, peak->height, pace);
        q->span_level = bw_follow(q->span_level, peak->span, pace);
    }
    q->typical_mismatch = bw_follow(q->typical_mismatch, mismatch(peak), pace);
    q->last_height = peak->height;
    if (peak->rr) {
        q->last_rr = bw_log2(peak->rr);
        q->rr_scatter = bw_follow(q->rr_scatter, bw_abs(q->last_rr - q->expected_rr), 3);
        if (peak->rr_teaches) {
            q->expected_rr =
                bw_follow(q->expected_rr, q->last_rr, q->beats_seen < BW_FIRST_BEATS ? 1 : 3);
        }
    }
    bw_features_beat(p, peak, age);
    q->age = age;
    q->interrupted = 0;
    q->was_trusted = peak->trusted;
    q->beats_seen = (uint8_t)bw_clip(
        q->beats_seen + (peak->trusted ? 1 : -BW_SETTING(p, DOUBT_COST)), 1, BW_MOST_BEATS_SEEN);
}

/* On time, and as high and of the same shape as the usual beat of a settled context. */
static int is_plain(const bw_pipeline *p, const bw_peak *peak, int32_t since) {
    const bw_qrs *q = &p->qrs;
    return 1024 - peak->usual_fit.correlation < BW_SETTING(p, PLAIN_MISMATCH) &&
           q->beats_seen >= BW_SETTLED_BEATS &&
           bw_abs(peak->height - q->level) <= BW_PLAIN_HEIGHT &&
           bw_abs(bw_log2(since) - q->expected_rr) <= BW_PLAIN_RR;
}

/* Describes the peak and asks the gate, unless it is plainly no beat. */
static int passes_gate(bw_pipeline *p, unsigned at, bw_peak *peak) {
    bw_qrs *q = &p->qrs;
    int32_t since = q->age - 4 * peak->age, ahead = 0, highest;
    int32_t margin = since < BW_EARLY_PEAK ? 8 * BW_SETTING(p, EARLY_PEAK_DROP)
                                           : BW_IGNORED_BELOW + bw_max(since - BW_OVERDUE, 0);
    if (peak->height < bw_min(q->level, q->last_height) - margin) return 0;
    centre(p->filter.signal, (unsigned)p->now, peak);
    since = q->age - 4 * peak->age;
    if (since < BW_REFRACTORY) return 0;
    highest = envelope_cues(p->filter.envelope, at, peak, &ahead);
    if (since > BW_LONGEST_RR && peak->cues[BW_CUE_HEIGHT_OVER_FLOOR] < BW_FIRST_CONTRAST) return 0;
    if (!q->beats_seen) {
        q->level = q->last_height = bw_max(bw_log2(highest), peak->height);
        q->rejected = q->level - 2 * BW_OCTAVE;
    }
    shape_cues(p->filter.signal, (unsigned)p->now, peak);
    bw_templates_choose(&p->context, peak);
    peak->cues[BW_CUE_BEST_MISMATCH] = bw_byte(mismatch(peak), 4);
    peak->score = BW_PLAIN_SCORE << BW_GATE_SCORE_BITS;
    if (is_plain(p, peak, since)) return 1;
    history_cues(p, peak, since, ahead);
    peak->score = bw_gate(p->model, peak->cues);
#ifdef BW_TRAINING
    bw_training_peak(p, peak);
#endif
    return peak->score > 0;
}

/* `at` counts envelope values, which are two ticks apart. */
static BW_APART void examine(bw_pipeline *p, unsigned at) {
    bw_peak peak;
    peak.age = (int32_t)(((unsigned)p->now - 2 * at) & (BW_SIGNAL_RING - 1)) + BW_ENVELOPE_DELAY;
    peak.height = bw_log2(ENVELOPE(p->filter.envelope, at));
    if (passes_gate(p, at, &peak)) accept(p, &peak);
    else p->qrs.rejected = bw_follow(p->qrs.rejected, peak.height, 3);
}

/* Climbs and descends the block of envelope that has BW_LOOK_SPAN values after it. */
static void find_peaks(bw_pipeline *p) {
    const int32_t *envelope = p->filter.envelope;
    unsigned at = (unsigned)(p->now / 2) - BW_LOOK_SPAN - BW_BLOCK_TICKS / 2;
    const unsigned end = at + BW_BLOCK_TICKS / 2;
    int32_t before = ENVELOPE(envelope, at - 1), here = ENVELOPE(envelope, at), after;
    do {
        after = ENVELOPE(envelope, at + 1);
        if (here > before && here >= after && here >= BW_LOWEST_PEAK &&
            is_peak(envelope, at, here)) {
            examine(p, at);
        }
        before = here;
        here = after;
    } while (++at != end);
}

void bw_qrs_block(bw_pipeline *p) {
    bw_qrs *q = &p->qrs;
    q->age = bw_min(q->age + 4 * BW_BLOCK_TICKS, BW_LONGEST_AGE);
    if (q->age == BW_LONGEST_AGE && !ENVELOPE(p->filter.envelope, p->now / 2 - 1)) {
        q->noise = BW_HIGHEST_NOISE;
    }
    q->start_age = bw_min(q->start_age + 4 * BW_BLOCK_TICKS, BW_LONGEST_AGE);
    if (p->filter.gaps & BW_GAP_BLOCKS) q->interrupted = 1;
    else find_peaks(p);
    if (p->context.waiting && (q->interrupted || q->age >= BW_LONGEST_WAIT)) {
        bw_features_release(p, q->interrupted || q->end_age ? 0 : BW_LONGEST_NEXT_RR);
    }
}
