/* What the beat stages call in one another. device/reference explains each of them. */
#ifndef BW_STAGES_H
#define BW_STAGES_H

#include "beatwire.h"
#include "kernels.h"

#define BW_TICK ((int32_t)1 << BW_TICK_BITS)
#define BW_RING(ring, tick) ((int32_t)(ring)[(tick) & (BW_SIGNAL_RING - 1)])

/* How a peak fits one template: the correlation, and the lag that gives it in quarter ticks. */
typedef struct {
    int32_t correlation, lag;
} bw_fit;

/* An envelope peak on its way to being a beat. */
typedef struct {
    int32_t age;                     /* of its centre, in ticks */
    int32_t norm;                    /* of its slope, in quarter counts */
    int32_t height, span, score, rr; /* rr is 0 where unknown */
    int32_t floor;                   /* of the envelope around it */
    bw_fit usual_fit, best_fit;
    /* Scaled to 10 bits, with BW_MAX_LAG spare values on each side, and the norm of the rest. */
    int16_t slope[BW_SLOPE_SIZE + 2 * BW_MAX_LAG], slope_norm;
    uint8_t best;
    uint8_t trusted, teaches, rr_teaches; /* whether the context learns from it, and from its RR */
    int8_t cues[BW_CUE_COUNT];
} bw_peak;

/* filter.c: bw_resample stops at a full block or before a missing sample, and returns where.
 * bw_filter_bridge puts the last sample in the place of a missing one. */
void bw_filter_prime(bw_filter *filter, int16_t first);
const int16_t *bw_resample(bw_filter *filter, const int16_t *first, const int16_t *end);
void bw_filter_bridge(bw_filter *filter);
void bw_filter_block(bw_filter *filter, uint32_t now);

/* qrs.c */
void bw_qrs_init(bw_qrs *qrs);
void bw_qrs_block(bw_pipeline *p);

/* templates.c */
bw_fit bw_template_fit(const bw_template *known, const bw_peak *peak);
void bw_templates_choose(const bw_context *context, bw_peak *peak);
const bw_template *bw_templates_learn(bw_context *context, const bw_peak *peak,
                                      const bw_template *beat, int on_time);

/* shape.c: fills in `beat`, and returns the age of its R peak. */
int32_t bw_shape_measure(bw_pipeline *p, const bw_peak *peak, int32_t age, bw_template *beat);

/* timing.c: fills in the features of the RR before a beat, and returns how early the beat is. */
int32_t bw_timing_before(bw_pipeline *p, const bw_peak *peak, bw_intervals *own, int8_t *features);
void bw_timing_after(const bw_intervals *own, int32_t interval, int8_t *features);

/* features.c: a beat stays pending until the next one, or until bw_features_release. */
void bw_features_beat(bw_pipeline *p, const bw_peak *peak, int32_t age);
void bw_features_release(bw_pipeline *p, int32_t next_rr);

#ifdef BW_TRAINING
/* The host shows every gated peak to the trainer. */
void bw_training_peak(const bw_pipeline *p, const bw_peak *peak);
#endif

#endif
