/* The recurrent networks that follow beats and frames. Evidence counts 1/16 of a logit. */
#ifndef BW_RHYTHM_NETWORKS_H
#define BW_RHYTHM_NETWORKS_H

#include "beatwire.h"

/* Only pipeline 1 has no beat network. */
#define BW_LEARNED(p) ((p)->model->beat_layers != NULL)

void bw_networks_beat(bw_pipeline *p, const bw_beat *beat, int8_t evidence[BW_BEAT_OUTPUT_COUNT]);
/* Pipeline 1 gives no evidence of a standstill. */
void bw_networks_frame(bw_pipeline *p, int8_t evidence[BW_FRAME_OUTPUT_COUNT]);
int bw_networks_verdict(const bw_pipeline *p);

#ifdef BW_TRAINING
/* The host shows the trainer each step's inputs; `beat` is NULL for a frame. */
void bw_training_step(const bw_pipeline *p, const bw_beat *beat, const int16_t *slots);
#endif

#endif
