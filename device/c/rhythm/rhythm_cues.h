/* What the frame network sees. */
#ifndef BW_RHYTHM_CUES_H
#define BW_RHYTHM_CUES_H

#include "beatwire.h"

/* Moves the means half way, or all the way at a pace of 0. A `fresh` frame has no last one to be
 * compared with. Returns the logarithm of the frame's summed slopes. */
int32_t bw_cues_frame(bw_rhythm *r, const bw_filter *filter, int32_t top, int pace, int fresh);
void bw_cues_idle_frame(bw_rhythm *r);
/* `floor` is the envelope's lowest value. */
void bw_cues_setting(bw_pipeline *p, int32_t top, int32_t floor, int32_t log_slope);
void bw_cues_beat(bw_rhythm *r, const bw_beat *beat);

#endif
