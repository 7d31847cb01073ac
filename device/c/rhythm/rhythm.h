/* The rhythm stage sees every block and every beat, and is what reports to the sink. */
#ifndef BW_RHYTHM_H
#define BW_RHYTHM_H

#include "beatwire.h"

int bw_rhythm_init(bw_pipeline *p, const bw_limits *limits);
void bw_rhythm_block(bw_pipeline *p);
void bw_rhythm_beat(bw_pipeline *p, bw_beat *beat);
void bw_rhythm_flush(bw_pipeline *p);

#endif
