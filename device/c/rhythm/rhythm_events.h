/* Episodes, and the rules that start and end them. */
#ifndef BW_RHYTHM_EVENTS_H
#define BW_RHYTHM_EVENTS_H

#include "beatwire.h"

#define BW_KIND(name) (1u << BW_EVENT_##name)

void bw_events_weigh(bw_pipeline *p, unsigned kind, int32_t evidence, int32_t age);
void bw_events_interrupt(bw_pipeline *p, int32_t age, unsigned spared);
/* Keeps a beat until its frame has been judged, or else labels it Q. */
void bw_events_queue(bw_pipeline *p, bw_beat *beat, int8_t ends_run);
/* Follows the queued beats, which are all there are up to `known_age`. V beats count only
 * without evidence of `noise`. Returns whether there were beats, and none of that. */
int bw_events_follow(bw_pipeline *p, int32_t known_age, int32_t noise);

#endif
