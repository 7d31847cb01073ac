/* What the model's loader and its kernels both know of the layout. */
#ifndef BW_MODEL_H
#define BW_MODEL_H

#include "beatwire.h"

/* A layer starts with four bytes: inputs, outputs, shift, activation. */
#define BW_LAYER_HEADER 4
enum { BW_LINEAR, BW_RELU, BW_BYTE };

/* Little-endian, at any alignment. */
static inline uint32_t bw_word(const uint8_t *at) {
    return at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
}

#endif
