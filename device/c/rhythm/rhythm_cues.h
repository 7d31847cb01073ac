/* What is measured of frames and beats, and its scores. */
#ifndef BW_RHYTHM_CUES_H
#define BW_RHYTHM_CUES_H

#include "beatwire.h"

/* A frame moves the means half way, or all the way at a pace of 0. */
void bw_cues_frame(bw_rhythm *r, const bw_filter *filter, int32_t top, int pace);
void bw_cues_beat(bw_rhythm *r, const bw_beat *beat);
/* `judge` is an offset such as BW_JUDGE_VF. */
int32_t bw_cues_score(const bw_rhythm *r, unsigned judge);

#endif
