/* Episodes, and the rules that start and end them. */
#ifndef BW_RHYTHM_EVENTS_H
#define BW_RHYTHM_EVENTS_H

#include "beatwire.h"

#define BW_KIND(name) (1u << BW_EVENT_##name)
/* While one of these lasts, beats are labelled Q and raise nothing. */
#define BW_HOLDING (BW_KIND(VF) | BW_KIND(UNREADABLE) | BW_KIND(LEAD_OFF))

void bw_events_weigh(bw_pipeline *p, unsigned kind, int32_t evidence, int32_t age);
void bw_events_interrupt(bw_pipeline *p, int32_t age, unsigned spared);
/* Keeps a beat until its frame has been judged, or else labels it Q. */
void bw_events_queue(bw_pipeline *p, bw_beat *beat, unsigned ends_run);
/* Follows the queued beats, which are all there are up to `known_age`. V beats count only if
 * `trusted`. Returns whether there were trusted beats. */
unsigned bw_events_follow(bw_pipeline *p, int32_t known_age, unsigned trusted);

#endif
