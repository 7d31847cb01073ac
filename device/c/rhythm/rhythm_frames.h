/* What each block and each frame is evidence of. */
#ifndef BW_RHYTHM_FRAMES_H
#define BW_RHYTHM_FRAMES_H

#include "beatwire.h"

void bw_frames_start(bw_rhythm *r);
/* `at` is the block's first tick within its frame. */
void bw_frames_block(bw_pipeline *p, unsigned at);

#endif
