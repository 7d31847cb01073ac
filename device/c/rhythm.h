/* What the parts of the rhythm stage call in one another. */
#ifndef BW_RHYTHM_H
#define BW_RHYTHM_H

#include "stages.h"

#define BW_KIND(name) (1u << BW_EVENT_##name)
/* While one of these lasts, beats are labelled Q and raise nothing. */
#define BW_HOLDING (BW_KIND(VF) | BW_KIND(UNREADABLE) | BW_KIND(LEAD_OFF))

/* rhythm_cues.c: a frame moves the means half way, or all the way at a pace of 0. */
void bw_cues_frame(bw_rhythm *r, const bw_filter *filter, int32_t top, int pace);
void bw_cues_beat(bw_rhythm *r, const bw_beat *beat);
/* `judge` is an offset such as BW_JUDGE_VF. */
int32_t bw_cues_score(const bw_rhythm *r, unsigned judge);

/* rhythm_frames.c: `at` is the block's first tick within its frame. */
void bw_frames_start(bw_rhythm *r);
void bw_frames_block(bw_rhythm *r, const bw_filter *filter, unsigned at);

/* rhythm_events.c */
void bw_events_weigh(bw_rhythm *r, unsigned kind, int32_t evidence, int32_t age);
void bw_events_interrupt(bw_rhythm *r, int32_t age, unsigned spared);
/* Keeps a beat until its frame has been judged, or else labels it Q. */
void bw_events_queue(bw_rhythm *r, bw_beat *beat);
/* Follows the queued beats, which are all there are up to `known_age`. V beats count only if
 * `trusted`. Returns whether there were trusted beats. */
unsigned bw_events_follow(bw_rhythm *r, int32_t known_age, unsigned trusted);

#endif
