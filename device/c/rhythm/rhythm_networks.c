/* The recurrent networks that follow beats and frames, and the verdict from their states. */
#include "rhythm_networks.h"

#include "kernels.h"

/* How far on among the `inputs` a state has its mean and its highest values. */
#define TO_MEAN (2 * BW_STATE_SIZE)
#define TO_HIGHEST (4 * BW_STATE_SIZE)

static int16_t *forward(const bw_pipeline *p, const bw_network *network, int16_t *values) {
    unsigned i = BW_READ(*network->layers);
    while (i--) {
        const unsigned input = BW_READ(network->inputs[i]);
        values[BW_SLOT(i)] = input < BW_FEATURE_COUNT
                                 ? (int16_t)(BW_FEATURE_SCALE * p->pending.features[input])
                                 : p->rhythm.inputs[input - BW_FEATURE_COUNT];
    }
    return bw_forward(network->layers, network->layer_count, values);
}

BW_APART void bw_networks_step(bw_pipeline *p, unsigned which, int8_t *evidence) {
    const bw_network *network = &p->model->networks[which];
    bw_rhythm *r = &p->rhythm;
    BW_VALUES(values);
    const int16_t *out = forward(p, network, values);
    int16_t *state = r->inputs + (which == BW_BEAT_NETWORK ? BW_BEAT_STATE_AT : BW_FRAME_STATE_AT);
    uint8_t *steps = which == BW_BEAT_NETWORK ? &r->beat_steps : &r->frame_steps;
    const unsigned size = network->state, end = network->logits + size;
    unsigned at;
    int pace;
#ifdef BW_TRAINING
    bw_training_step(p, which);
#endif
    for (at = 0; at < network->logits; at++) {
        evidence[at] = bw_byte(out[BW_SLOT(at)], BW_EVIDENCE_BITS);
    }
    if (*steps < 1u << BW_SLOWEST_POOL_PACE) ++*steps;
    pace = (int)(bw_log2(*steps) >> 8);
    /* Each value goes a share of the way to its goal, from none of it to all. */
    for (; at < end; at++, state++) {
        int32_t way = 8 * bw_clip(out[BW_SLOT(at)], -256, 256) - *state;
        int32_t value = *state + ((way * bw_clip(out[BW_SLOT(at + size)], 0, 256) + 128) >> 8);
        *state = (int16_t)value;
        state[TO_MEAN] = (int16_t)bw_follow(state[TO_MEAN], value, pace);
        if (value > state[TO_HIGHEST]) state[TO_HIGHEST] = (int16_t)value;
    }
}

BW_RARE int bw_networks_verdict(const bw_pipeline *p) {
    BW_VALUES(values);
    const int16_t *out = forward(p, &p->model->networks[BW_VERDICT_NETWORK], values);
    unsigned at, best = 0;
    for (at = 1; at < BW_VERDICT_COUNT; at++) {
        if (out[BW_SLOT(at)] > out[BW_SLOT(best)]) best = at;
    }
    return (int)best;
}
