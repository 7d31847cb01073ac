/* The rhythm stage's state. Its ages count positions back from the end of the present frame. */
#ifndef BW_RHYTHM_STATE_H
#define BW_RHYTHM_STATE_H

#include <stdint.h>

#include "tables.h"

typedef struct {
    uint8_t arrived, off_blocks; /* in this frame: whether a beat came, and the blocks lost */
    uint8_t arrivals;            /* its detections, whether they stood or not */
    uint8_t idle;                /* active frames in a row without a beat */
    uint8_t was_active;          /* the last frame was neither quiet nor broken */
    uint8_t proof;               /* that there is a heart, as far as it needs proving */
    uint8_t steady;              /* plain beats in a row */
    uint8_t abnormal;            /* an episode has ruled out the verdict normal */
    uint8_t queued, quality, after_ventricular, calm_blocks;
    uint8_t beat_steps, frame_steps; /* of the networks, as far as the means count them */
    int8_t run_bias;                 /* the last frame's evidence for any run */
    uint16_t intervals;              /* how many the next beat's heart rate spans */
    uint16_t ventricular;            /* a bit for each recent beat, the newest lowest */
    uint16_t open;                   /* a bit for each kind */
    uint16_t holding;                /* the kinds that hold beats back */
    uint16_t heart_rate;
    uint16_t limits[BW_LIMIT_COUNT]; /* with times in positions */
    int16_t log_top, rest;           /* `rest`: the signal's mean in the last frame with a beat */
    uint32_t frame_end; /* a position; those of recent beats differ from it in 16 bits only */
    /* The envelope's top and lowest value, and the signal's value, where there were beats. */
    int32_t level, floor, baseline;
    int32_t ages[BW_AGE_COUNT];
    int32_t sums[BW_EVENT_COUNT];
    uint16_t queue[BW_QUEUE_SIZE];  /* twice a beat's age, plus 1 for V */
    int8_t runs[BW_QUEUE_SIZE];     /* its evidence that it ends a run */
    int16_t inputs[BW_KEPT_INPUTS]; /* of the networks: the label, their memories, and the cues */
} bw_rhythm;

#endif
