#include "stages.h"

int bw_rhythm_init(bw_pipeline *p, const bw_limits *limits) { (void)p; (void)limits; return BW_OK; }
void bw_rhythm_block(bw_pipeline *p) { (void)p; }
void bw_rhythm_beat(bw_pipeline *p, bw_beat *beat) { if (p->sink.beat) p->sink.beat(p->sink.user, beat); }
void bw_rhythm_flush(bw_pipeline *p) { (void)p; }
