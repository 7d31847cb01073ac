/* The rhythm stage's state. */
#ifndef BW_RHYTHM_STATE_H
#define BW_RHYTHM_STATE_H

#include <stdint.h>

typedef struct {
    uint8_t unused;
} bw_rhythm;

#endif
