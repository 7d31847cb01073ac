/* The integer networks and the kNN vote. bw_model_load has bounded every sum below 2^30. */
#include "kernels.h"

typedef char inputs_must_come_in_fours[(BW_CUE_COUNT | BW_FEATURE_COUNT) % 4 ? -1 : 1];

int16_t *bw_forward(const uint8_t *layer, unsigned count, int16_t *values) {
    int16_t *in = values, *out = values + BW_MAX_WIDTH, *swap;
    while (count--) {
        bw_layer(layer, in, out);
        layer += BW_LAYER_HEADER + BW_READ(layer[1]) * (4u + BW_READ(layer[0]));
        swap = in;
        in = out;
        out = swap;
    }
    return in;
}

void bw_vote(const bw_model *model, int16_t *point, int16_t *scores) {
    int32_t nearest[BW_MAX_NEIGHBOURS], distance = INT32_MAX;
    uint8_t voters[BW_MAX_NEIGHBOURS];
    const int8_t *first = (const int8_t *)model->points, *end = (const int8_t *)model->labels;
    const int8_t *stored = first;
    unsigned k = model->neighbours, width = model->width, i;
    for (i = 0; i < width; i++) point[i] = (int16_t)-point[i];
    for (i = 0; i < BW_MAX_NEIGHBOURS; i++) nearest[i] = INT32_MAX;
    while ((stored = bw_find_nearer(stored, end, width, point, &distance)) != end) {
        for (i = k - 1; i && nearest[i - 1] > distance; i--) {
            nearest[i] = nearest[i - 1];
            voters[i] = voters[i - 1];
        }
        nearest[i] = distance;
        voters[i] = BW_READ(model->labels[(size_t)(stored - first) / width]);
        distance = nearest[k - 1];
        stored += width;
    }
    for (i = 0; i < BW_LABEL_COUNT; i++) scores[i] = 0;
    for (i = 0; i < k; i++) {
        int16_t *score = &scores[voters[i]];
        *score = (int16_t)((*score ? *score : (int)(k - i)) + BW_MAX_NEIGHBOURS + 1);
    }
}

int32_t bw_gate(const bw_model *model, const int8_t *cues) {
    BW_VALUES(values);
    bw_widen(cues, values, BW_CUE_COUNT);
    return *bw_forward(model->gate, model->gate_count, values);
}

uint8_t bw_classify(const bw_model *model, const int8_t *features, int16_t *scores) {
    BW_VALUES(values);
    int16_t *out;
    unsigned label = 0, i;
    bw_widen(features, values, BW_FEATURE_COUNT);
    out = bw_forward(model->layers, model->layer_count, values);
    if (model->vote) model->vote(model, out, scores);
    for (i = 0; i < BW_LABEL_COUNT; i++) {
        if (!model->vote) scores[i] = out[BW_SLOT(i)];
        if (scores[i] > scores[label]) label = i;
    }
    return (uint8_t)label;
}
