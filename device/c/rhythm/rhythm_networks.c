/* The recurrent networks that follow beats and frames, and the verdict from their states. */
#include "rhythm_networks.h"

#include "kernels.h"

typedef char states_must_come_in_fours[BW_STATE_SIZE % 4 ? -1 : 1];

/* Where things are among the `inputs`, and how far on a state has its mean and highest values. */
#define BEAT_STATE BW_RHYTHM_CUE_COUNT
#define FRAME_STATE (BEAT_STATE + BW_STATE_SIZE)
#define TO_MEAN (2 * BW_STATE_SIZE)
#define TO_HIGHEST (4 * BW_STATE_SIZE)

static void take_evidence(const int16_t *out, int8_t *evidence, unsigned count) {
    while (count--) evidence[count] = bw_byte(out[BW_SLOT(count)], BW_EVIDENCE_BITS);
}

/* Each value goes a share of the way to its goal, from none of it to all. */
static void move(int16_t *state, uint8_t *steps, const int16_t *out, unsigned goal_at) {
    const int16_t *end = state + BW_STATE_SIZE;
    int pace;
    if (*steps < 1u << BW_SLOWEST_POOL_PACE) ++*steps;
    pace = (int)(bw_log2(*steps) >> 8);
    do {
        const int16_t *goal = out + BW_SLOT(goal_at);
        int32_t way = 8 * bw_clip(*goal, -256, 256) - *state;
        int32_t value = *state + ((way * bw_clip(goal[BW_STATE_SIZE], 0, 256) + 128) >> 8);
        *state = (int16_t)value;
        state[TO_MEAN] = (int16_t)bw_follow(state[TO_MEAN], value, pace);
        if (value > state[TO_HIGHEST]) state[TO_HIGHEST] = (int16_t)value;
        goal_at++;
    } while (++state != end);
}

BW_APART void bw_networks_beat(bw_pipeline *p, const bw_beat *beat,
                               int8_t evidence[BW_BEAT_OUTPUT_COUNT]) {
    bw_rhythm *r = &p->rhythm;
    BW_VALUES(values);
    int16_t *out = values;
    bw_widen(beat->features, values, BW_FEATURE_COUNT);
    do *out = (int16_t)(BW_FEATURE_SCALE * *out);
    while (++out != values + BW_FEATURE_COUNT);
    /* The label takes the place of the two cues that come first. */
    bw_place(r->inputs + BEAT_STATE - BW_BEAT_CUE_COUNT - 2, out,
             BW_BEAT_INPUTS - BW_FEATURE_COUNT);
    out[BW_SLOT(0)] = beat->label == BW_LABEL_S ? 64 * BW_FEATURE_SCALE : 0;
    out[BW_SLOT(1)] = beat->label == BW_LABEL_V ? 64 * BW_FEATURE_SCALE : 0;
#ifdef BW_TRAINING
    bw_training_step(p, beat, values);
#endif
    out = bw_forward(p->model->beat_layers, BW_READ(p->model->rhythm[BW_BEAT_LAYERS_AT]), values);
    take_evidence(out, evidence, BW_BEAT_OUTPUT_COUNT);
    move(r->inputs + BEAT_STATE, &r->beat_steps, out, BW_BEAT_OUTPUT_COUNT);
}

BW_APART void bw_networks_frame(bw_pipeline *p, int8_t evidence[BW_FRAME_OUTPUT_COUNT]) {
    bw_rhythm *r = &p->rhythm;
    const uint8_t *model = p->model->rhythm;
    BW_VALUES(values);
    int16_t *out;
    bw_place(r->inputs, values, BW_FRAME_INPUTS);
#ifdef BW_TRAINING
    bw_training_step(p, NULL, values);
#endif
    out = bw_forward(model + BW_RHYTHM_SETTINGS, BW_READ(model[BW_FRAME_LAYERS_AT]), values);
    take_evidence(out, evidence, BW_FRAME_OUTPUT_STANDSTILL + (unsigned)BW_LEARNED(p));
    if (BW_LEARNED(p)) move(r->inputs + FRAME_STATE, &r->frame_steps, out, BW_FRAME_OUTPUT_COUNT);
}

BW_RARE int bw_networks_verdict(const bw_pipeline *p) {
    const bw_model *model = p->model;
    BW_VALUES(values);
    int16_t *out;
    unsigned at, best = 0;
    bw_place(p->rhythm.inputs + BW_FRAME_INPUTS, values, BW_VERDICT_INPUTS);
    out = bw_forward(model->verdict_layers, BW_READ(model->rhythm[BW_VERDICT_LAYERS_AT]), values);
    for (at = 1; at < BW_VERDICT_COUNT; at++) {
        if (out[BW_SLOT(at)] > out[BW_SLOT(best)]) best = at;
    }
    return (int)best;
}
