/* What the parts of the rhythm stage call in one another. */
#ifndef BW_RHYTHM_H
#define BW_RHYTHM_H

#include "stages.h"

#define BW_KIND(name) (1u << BW_EVENT_##name)
/* While one of these lasts, beats are labelled Q and raise nothing. */
#define BW_HOLDING (BW_KIND(VF) | BW_KIND(UNREADABLE) | BW_KIND(LEAD_OFF))

/* rhythm_cues.c */
int32_t bw_cues_top(const int32_t *envelope);
void bw_cues_frame(bw_rhythm *r, const bw_filter *filter, int32_t top);
void bw_cues_beat(bw_rhythm *r, const bw_beat *beat);
/* `network` is an offset such as BW_NETWORK_VF. */
int32_t bw_cues_score(const bw_rhythm *r, unsigned network);

/* rhythm_events.c */
void bw_events_weigh(bw_pipeline *p, unsigned kind, int32_t evidence, int32_t age);
void bw_events_interrupt(bw_pipeline *p, int32_t age, unsigned spared);
/* Follows the queued beats, which are all there are up to `known_age`. */
void bw_events_follow(bw_pipeline *p, int32_t known_age, unsigned trusted);

#endif
