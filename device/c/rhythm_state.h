/* The rhythm stage's state. Its ages count positions back from the end of the present frame. */
#ifndef BW_RHYTHM_STATE_H
#define BW_RHYTHM_STATE_H

#include <stdint.h>

#include "tables.h"

enum {
    BW_AGE_REPORTED, /* the last beat reported */
    BW_AGE_DOUBT,    /* the end of the last doubtful signal */
    BW_AGE_QUIET,    /* the start of the last quiet frame */
    BW_AGE_BEATS,    /* the recent beats, newest first */
    BW_AGE_SINCE = BW_AGE_BEATS + BW_RATE_INTERVALS + 1, /* by kind: where its sum left 0 */
    BW_AGE_EDGES = BW_AGE_SINCE + BW_EVENT_COUNT,        /* by kind: its last start or end */
    BW_AGE_COUNT = BW_AGE_EDGES + BW_EVENT_COUNT
};

/* The fields of bw_limits, with times in positions. */
enum { BW_SLOW_BPM, BW_FAST_BPM, BW_SUSTAIN, BW_PAUSE, BW_ASYSTOLE, BW_VT_BEATS, BW_VT_BPM, BW_LIMIT_COUNT };

typedef struct {
    uint8_t queued, arrived, off_blocks, idle, judged, quality;
    uint8_t intervals; /* how many the next beat's heart rate spans */
    uint8_t cue_beats, pace, after_ventricular;
    uint16_t open;        /* a bit for each kind */
    uint16_t ventricular; /* a bit for each recent beat, the newest lowest */
    uint16_t heart_rate;
    uint16_t limits[BW_LIMIT_COUNT];
    int16_t log_top;
    uint32_t frame_end;
    int32_t level, baseline; /* the envelope's top and the signal's value where there were beats */
    int32_t ages[BW_AGE_COUNT];
    int32_t sums[BW_EVENT_COUNT];
    int16_t cues[BW_RHYTHM_CUE_COUNT];
    uint16_t queue[BW_QUEUE_SIZE]; /* twice a beat's age, plus 1 for V */
} bw_rhythm;

#endif
