/* The rhythm stage sees every block and every beat. It is reached through the model. */
#ifndef BW_RHYTHM_H
#define BW_RHYTHM_H

#include "beatwire.h"

int bw_rhythm_init(bw_pipeline *p, const bw_limits *limits);
void bw_rhythm_block(bw_pipeline *p);
/* May change the label. Returns 0 for a detection that is no beat. */
int bw_rhythm_beat(bw_pipeline *p, bw_beat *beat);
void bw_rhythm_flush(bw_pipeline *p);

#endif
