/* The integer networks and the kNN vote. bw_model_load has bounded every sum below 2^30. */
#include "model.h"
#include "stages.h"

/* Runs `count` layers on `values`, which has two halves of BW_MAX_WIDTH; returns the last output. */
static const int16_t *forward(const uint8_t *layer, unsigned count, const int8_t *first,
                              unsigned first_count, int16_t *values) {
    int16_t *in = values, *out = values + BW_MAX_WIDTH, *swap;
    unsigned i, unit;
    for (i = 0; i < first_count; i++) in[i] = first[i];
    while (count--) {
        unsigned inputs = layer[0], outputs = layer[1], shift = layer[2];
        int32_t high = layer[3] == BW_BYTE ? 127 : 32767, low = layer[3] == BW_RELU ? 0 : -high;
        const uint8_t *bias = layer + BW_LAYER_HEADER;
        const int8_t *weights = (const int8_t *)(bias + 4 * outputs);
        for (unit = 0; unit < outputs; unit++, bias += 4, weights += inputs) {
            int32_t sum = (int32_t)bw_word(bias);
            for (i = 0; i < inputs; i++) sum += (int32_t)weights[i] * in[i];
            out[unit] = (int16_t)bw_clip(sum >> shift, low, high);
        }
        layer = (const uint8_t *)weights;
        swap = in;
        in = out;
        out = swap;
    }
    return in;
}

static void vote(const bw_model *model, const int16_t *point, int16_t *scores) {
    int32_t nearest[BW_MAX_NEIGHBOURS];
    uint8_t voters[BW_MAX_NEIGHBOURS];
    const int8_t *stored = (const int8_t *)model->points;
    unsigned k = model->neighbours, index, i;
    for (i = 0; i < BW_MAX_NEIGHBOURS; i++) nearest[i] = INT32_MAX;
    for (index = 0; index < model->point_count; index++, stored += model->width) {
        int32_t distance = 0;
        for (i = 0; i < model->width; i++) {
            int32_t difference = (int32_t)stored[i] - point[i];
            distance += difference * difference;
        }
        if (distance >= nearest[k - 1]) continue;
        for (i = k - 1; i && nearest[i - 1] > distance; i--) {
            nearest[i] = nearest[i - 1];
            voters[i] = voters[i - 1];
        }
        nearest[i] = distance;
        voters[i] = model->labels[index];
    }
    for (i = 0; i < BW_LABEL_COUNT; i++) scores[i] = 0;
    for (i = 0; i < k; i++) {
        int16_t *score = &scores[voters[i]];
        *score = (int16_t)((*score ? *score : (int)(k - i)) + BW_MAX_NEIGHBOURS + 1);
    }
}

int32_t bw_gate(const bw_model *model, const int8_t *cues) {
    int16_t values[2 * BW_MAX_WIDTH];
    return *forward(model->gate, model->gate_count, cues, BW_CUE_COUNT, values);
}

uint8_t bw_classify(const bw_model *model, const int8_t *features, int16_t *scores) {
    int16_t values[2 * BW_MAX_WIDTH];
    const int16_t *out = forward(model->layers, model->layer_count, features, BW_FEATURE_COUNT, values);
    uint8_t label = 0, i;
    if (model->neighbours) vote(model, out, scores);
    for (i = 0; i < BW_LABEL_COUNT; i++) {
        if (!model->neighbours) scores[i] = out[i];
        if (scores[i] > scores[label]) label = i;
    }
    return label;
}
