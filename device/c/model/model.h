/* What the model's loader and its kernels both know of the layout. */
#ifndef BW_MODEL_H
#define BW_MODEL_H

#include "beatwire.h"

/* A layer starts with four bytes: inputs, outputs, shift, activation. */
#define BW_LAYER_HEADER 4
enum { BW_LINEAR, BW_RELU, BW_BYTE };

/* Little-endian, at any alignment. */
static inline uint32_t bw_word(const uint8_t *at) {
    return BW_READ(at[0]) | (uint32_t)BW_READ(at[1]) << 8 | (uint32_t)BW_READ(at[2]) << 16 |
           (uint32_t)BW_READ(at[3]) << 24;
}

typedef struct {
    const uint8_t *biases;
    const int8_t *weights;
    unsigned inputs, outputs, shift;
    int32_t low, high; /* of its activation */
} bw_layer_view;

static inline bw_layer_view bw_view_layer(const uint8_t *layer) {
    bw_layer_view view;
    view.inputs = BW_READ(layer[0]);
    view.outputs = BW_READ(layer[1]);
    view.shift = BW_READ(layer[2]);
    view.high = BW_READ(layer[3]) == BW_BYTE ? 127 : 32767;
    view.low = BW_READ(layer[3]) == BW_RELU ? 0 : -view.high;
    view.biases = layer + BW_LAYER_HEADER;
    view.weights = (const int8_t *)(view.biases + 4 * view.outputs);
    return view;
}

enum { BW_FRAME_NETWORK, BW_BEAT_NETWORK, BW_VERDICT_NETWORK };

/* device/reference/model/table.py says what each means. */
#define BW_SETTING(p, name) ((p)->model->settings[BW_SETTING_##name])
#define BW_SOURCE(p, name) ((p)->model->kinds[BW_EVENT_##name].source)

/* bw_model_load, but for the model's code. After an error `model` holds nothing of use. */
int bw_model_check(bw_model *model, const uint8_t *data, size_t size);

/* The kNN's scores for a point, which it overwrites. */
void bw_vote(const bw_model *model, int16_t *point, int16_t *scores);

/* Runs `count` layers on BW_VALUES that have the inputs in the slots of their first half.
 * Returns the last layer's outputs, in their slots. */
int16_t *bw_forward(const uint8_t *layer, unsigned count, int16_t *values);

/* The gate's score; a peak is a beat when it is above 0. */
int32_t bw_gate(const bw_model *model, const int8_t *cues);

#endif
