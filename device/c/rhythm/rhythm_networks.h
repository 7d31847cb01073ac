/* The recurrent networks that follow beats and frames. Evidence counts 1/16 of a logit. */
#ifndef BW_RHYTHM_NETWORKS_H
#define BW_RHYTHM_NETWORKS_H

#include "beatwire.h"

/* One step of the frame or the beat network, which gives the evidence of each of its logits. */
void bw_networks_step(bw_pipeline *p, unsigned network, int8_t *evidence);
int bw_networks_verdict(const bw_pipeline *p);

#ifdef BW_TRAINING
/* The host shows the trainer all that each step could read. */
void bw_training_step(const bw_pipeline *p, unsigned network);
#endif

#endif
