/* The recurrent networks that follow beats and frames, and the verdict from their states. */
#include "rhythm_networks.h"

#include "kernels.h"

/* Puts `count` values in the slots from `at` on, and returns the next. */
static unsigned offer(int16_t *values, unsigned at, const int16_t *from, unsigned count) {
    for (; count; count--, at++) values[BW_SLOT(at)] = *from++;
    return at;
}

static void take_evidence(const int16_t *out, int8_t *evidence, unsigned count) {
    while (count--) evidence[count] = bw_byte(out[BW_SLOT(count)], BW_EVIDENCE_BITS);
}

/* Each value goes a share of the way to its goal, from none of it to all. */
static void move(bw_memory *m, const int16_t *out, unsigned goals_at) {
    unsigned i;
    int pace;
    if (m->steps < 1u << BW_SLOWEST_POOL_PACE) m->steps++;
    pace = (int)(bw_log2(m->steps) >> 8);
    for (i = 0; i < BW_STATE_SIZE; i++) {
        int32_t way = 8 * bw_clip(out[BW_SLOT(goals_at + i)], -256, 256) - m->state[i];
        int32_t share = bw_clip(out[BW_SLOT(goals_at + BW_STATE_SIZE + i)], 0, 256);
        int16_t state = m->state[i] = (int16_t)(m->state[i] + ((way * share + 128) >> 8));
        m->mean[i] = (int16_t)bw_follow(m->mean[i], state, pace);
        if (state > m->highest[i]) m->highest[i] = state;
    }
}

BW_APART void bw_networks_beat(bw_pipeline *p, const bw_beat *beat,
                               int8_t evidence[BW_BEAT_OUTPUT_COUNT]) {
    bw_rhythm *r = &p->rhythm;
    int16_t values[2 * BW_MAX_WIDTH], *out;
    unsigned at;
    for (at = 0; at < BW_FEATURE_COUNT + 2; at++) {
        /* S and V follow one another among the labels. */
        int value = at < BW_FEATURE_COUNT ? beat->features[at]
                                          : 64 * (beat->label == at - BW_FEATURE_COUNT + BW_LABEL_S);
        values[BW_SLOT(at)] = (int16_t)(BW_FEATURE_SCALE * value);
    }
    at = offer(values, at, r->cues + BW_RHYTHM_CUE_COUNT - BW_BEAT_CUE_COUNT, BW_BEAT_CUE_COUNT);
    offer(values, at, r->beats.state, BW_STATE_SIZE);
#ifdef BW_TRAINING
    bw_training_step(p, beat, values);
#endif
    out = bw_forward(p->model->beat_layers, BW_READ(p->model->rhythm[BW_BEAT_LAYERS_AT]), values);
    take_evidence(out, evidence, BW_BEAT_OUTPUT_COUNT);
    move(&r->beats, out, BW_BEAT_OUTPUT_COUNT);
}

BW_APART void bw_networks_frame(bw_pipeline *p, int8_t evidence[BW_FRAME_OUTPUT_COUNT]) {
    bw_rhythm *r = &p->rhythm;
    const uint8_t *model = p->model->rhythm;
    int16_t values[2 * BW_MAX_WIDTH], *out;
    unsigned at = offer(values, 0, r->cues, BW_RHYTHM_CUE_COUNT);
    offer(values, offer(values, at, r->beats.state, BW_STATE_SIZE), r->frames.state, BW_STATE_SIZE);
#ifdef BW_TRAINING
    bw_training_step(p, NULL, values);
#endif
    out = bw_forward(model + BW_RHYTHM_SETTINGS, BW_READ(model[BW_FRAME_LAYERS_AT]), values);
    take_evidence(out, evidence, BW_FRAME_OUTPUT_STANDSTILL + (unsigned)BW_LEARNED(p));
    if (BW_LEARNED(p)) move(&r->frames, out, BW_FRAME_OUTPUT_COUNT);
}

BW_RARE int bw_networks_verdict(const bw_pipeline *p) {
    const bw_rhythm *r = &p->rhythm;
    int16_t values[2 * BW_MAX_WIDTH], *out;
    unsigned at = offer(values, 0, r->beats.mean, BW_STATE_SIZE), best = 0;
    at = offer(values, at, r->frames.mean, BW_STATE_SIZE);
    at = offer(values, at, r->beats.highest, BW_STATE_SIZE);
    offer(values, at, r->frames.highest, BW_STATE_SIZE);
    out = bw_forward(p->model->verdict_layers, BW_READ(p->model->rhythm[BW_VERDICT_LAYERS_AT]),
                     values);
    for (at = 1; at < BW_VERDICT_COUNT; at++) {
        if (out[BW_SLOT(at)] > out[BW_SLOT(best)]) best = at;
    }
    return (int)best;
}
