/* What each block and each frame is evidence of. */
#ifndef BW_RHYTHM_FRAMES_H
#define BW_RHYTHM_FRAMES_H

#include "beatwire.h"

void bw_frames_start(bw_rhythm *r);
/* `at` is the block's first tick within its frame. */
void bw_frames_block(bw_pipeline *p, unsigned at);

/* Fill in a frame's evidence for each kind, and return whether the heart stood still in it. The
 * second is for a frame network that knows nothing of silence. */
int bw_assess(bw_pipeline *p, int32_t top, int32_t floor, int broken, int8_t *evidence);
int bw_assess_by_level(bw_pipeline *p, int32_t top, int32_t floor, int broken, int8_t *evidence);

#endif
