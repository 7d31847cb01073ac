/* The stages' state. Callers only provide the memory; the fields are private.
 * Ages count quarter ticks back from the end of the last block; logarithms count 1/256 octave. */
#ifndef BW_STATE_H
#define BW_STATE_H

#include <stdint.h>

#include "rhythm_state.h"
#include "tables.h"

#define BW_LOWPASS_PAST (2 * BW_LOWPASS_DELAY)
#define BW_ENVELOPE_PAST 9

typedef struct {
    int32_t step, room; /* a sample's length, and what the open tick lacks */
    uint32_t sum;       /* the open tick's integral, modulo 2^32 */
    int32_t missing;    /* how long the open block had no signal */
    uint16_t gaps;      /* bit n: the block n before the last was mostly without signal */
    int16_t held;       /* stands in for missing samples */
    uint8_t started, fill;
    int16_t resampled[BW_LOWPASS_PAST + BW_BLOCK_TICKS];
    int32_t rise; /* the envelope's last step */
    int32_t band[BW_ENVELOPE_PAST + BW_BLOCK_TICKS / 2];
    int16_t signal[BW_SIGNAL_RING];     /* tick t is at t % BW_SIGNAL_RING */
    int32_t envelope[BW_ENVELOPE_RING]; /* tick t is at t / 2 % BW_ENVELOPE_RING */
} bw_filter;

typedef struct {
    int32_t age;                /* of the last beat's centre */
    int32_t start_age, end_age; /* of the stream's start, and of its end once that has come */
    int32_t level, last_height, rejected, span_level, height_scatter;
    int32_t expected_rr, last_rr, rr_scatter, typical_mismatch;
    int32_t noise; /* that the context was learned in: 16 times the logarithm of the floor */
    uint8_t beats_seen, interrupted;
    uint8_t was_trusted, was_clearer; /* of the last detection */
} bw_qrs;

/* Logarithmic measures of a beat, which templates also keep. */
enum { BW_HEIGHT, BW_SPAN, BW_WIDTH, BW_SHARPNESS, BW_EARLINESS, BW_P_CORRELATION, BW_TRAITS };

typedef struct {
    int16_t shape[BW_SHAPE_SIZE];
    int16_t traits[BW_TRAITS];
    int16_t share; /* of recent beats; 0 marks a free template */
    int16_t norm;  /* of the slope */
    int16_t beats;
} bw_template;

typedef struct {
    int16_t history[BW_RR_HISTORY]; /* logarithms, newest first */
    int32_t mean;                   /* in 1/16 position */
    int32_t sinus; /* a logarithm in 1/65536 octave; runs of early beats hardly move it */
    int32_t unrest, surprise;
    uint8_t count, run;
} bw_timing;

/* A beat's own RR and the median before it, as logarithms. */
typedef struct {
    int32_t rr, median;
} bw_intervals;

typedef struct {
    bw_template templates[BW_TEMPLATE_COUNT];
    int16_t last_qrs[BW_QRS_SIZE];
    bw_timing timing;
    bw_intervals pending;
    int32_t typical_qrs, typical_p, typical_p_correlation;
    uint8_t usual, waiting;
    int8_t r_sign; /* of the last usual beat's R mark */
} bw_context;

#endif
