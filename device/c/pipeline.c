/* Runs the stages in order, a block at a time. */
#include "rhythm.h"
#include "rhythm_frames.h"
#include "stages.h"

BW_RARE int bw_model_load(bw_model *model, const uint8_t *data, size_t size) {
    bw_model m;
    const int status = bw_model_check(&m, data, size);
    int follows_rhythm;
    if (status != BW_OK) return status;
    follows_rhythm = m.networks[BW_FRAME_NETWORK].layer_count;
    m.vote = m.neighbours ? bw_vote : NULL;
    m.assess = m.kinds[BW_EVENT_ASYSTOLE].source == BW_BY_RULE ? bw_assess_by_level : bw_assess;
    m.rhythm_init = follows_rhythm ? bw_rhythm_init : NULL;
    m.rhythm_beat = follows_rhythm ? bw_rhythm_beat : NULL;
    m.rhythm_block = follows_rhythm ? bw_rhythm_block : NULL;
    m.rhythm_flush = follows_rhythm ? bw_rhythm_flush : NULL;
    *model = m;
    return BW_OK;
}

BW_RARE int bw_init(bw_pipeline *p, const bw_model *model, uint16_t step, const bw_limits *limits,
                    const bw_sink *sink) {
    /* Volatile, so that the compiler does not turn the loop into a call to the C library. */
    volatile uint8_t *bytes = (uint8_t *)p;
    size_t i;
    if (step < BW_SHORTEST_STEP || step > BW_LONGEST_STEP) return BW_ERR_RATE;
    for (i = 0; i < sizeof *p; i++) bytes[i] = 0;
    p->model = model;
    p->sink = *sink;
    p->filter.step = step;
    p->filter.room = BW_TICK;
    p->filter.sum = BW_TICK / 2; /* rounds to nearest */
    bw_qrs_init(&p->qrs);
    return model->rhythm_init ? model->rhythm_init(p, limits) : BW_OK;
}

static void find_beats(bw_pipeline *p) {
    bw_filter_block(&p->filter, p->now);
    p->now += BW_BLOCK_TICKS;
    bw_qrs_block(p);
}

static void end_block(bw_pipeline *p) {
    unsigned at = (unsigned)p->now & (BW_SIGNAL_RING - 1);
    find_beats(p);
    if (p->model->rhythm_block) p->model->rhythm_block(p);
    if (p->sink.block) {
        bw_block block;
        block.resampled = p->filter.resampled + BW_LOWPASS_PAST;
        block.filtered = p->filter.signal + at;
        block.envelope = p->filter.envelope + at / 2;
        p->sink.block(p->sink.user, &block);
    }
}

void bw_push(bw_pipeline *p, const int16_t *samples, size_t count) {
    const int16_t *end;
    if (!count) return;
    if (!p->filter.started) bw_filter_prime(&p->filter, *samples);
    for (end = samples + count;;) {
        samples = bw_resample(&p->filter, samples, end);
        if (p->filter.fill == BW_BLOCK_TICKS) {
            end_block(p);
        } else if (samples != end) {
            bw_filter_bridge(&p->filter);
            samples++;
        } else {
            return;
        }
    }
}

BW_RARE void bw_flush(bw_pipeline *p) {
    bw_filter *f = &p->filter;
    int block;
    p->qrs.end_age = -4 * (int32_t)f->fill;
    for (block = 0; block <= BW_FLUSH_BLOCKS; block++) {
        while (f->fill < BW_BLOCK_TICKS) f->resampled[BW_LOWPASS_PAST + f->fill++] = f->held;
        p->qrs.end_age += 4 * BW_BLOCK_TICKS;
        find_beats(p);
    }
    bw_features_release(p, 0);
    if (p->model->rhythm_flush) p->model->rhythm_flush(p);
}
