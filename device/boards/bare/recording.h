/* A recording that an emulator has loaded into flash, to stand in for an ADC. */
#ifndef RECORDING_H
#define RECORDING_H

#include <stdint.h>

/* `count` 16-bit samples follow, and are played in a loop. With none there is no ADC. */
typedef struct {
    uint32_t count;
    uint32_t rate_millihertz;
    uint32_t timer_hz; /* above the rate, to play faster than life */
    uint16_t counts_per_mv;
    uint16_t events_only;
} recording_header;

#endif
