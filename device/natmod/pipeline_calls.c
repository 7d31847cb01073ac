/* What pipeline.py calls. */
#include "beatwire.h"
#include "link_frame.h"
#include "runtime.h"

enum { BEAT, EVENT, VITALS, BLOCK, KINDS };

typedef struct {
    uint8_t hash[4];
    bw_model model;
} model_state;

typedef struct {
    bw_pipeline pipeline;
    object emit; /* takes the kind of record that has been filled */
    uint8_t *records[KINDS];
} pipeline_state;

const size_t model_bytes = sizeof(model_state), pipeline_bytes = sizeof(pipeline_state);

static void emit(const pipeline_state *state, int kind) {
    const object argument = from_int(kind);
    call(state->emit, 1, &argument);
}

static uint8_t *put_values(uint8_t *at, const int16_t *values, int count) {
    while (count--) at = bw_put16(at, (uint16_t)*values++);
    return at;
}

static void on_beat(void *user, const bw_beat *beat) {
    const pipeline_state *state = user;
    uint8_t *at = bw_put32(state->records[BEAT], beat->position);
    int i;
    at = put_values(at, beat->scores, BW_LABEL_COUNT);
    *at++ = beat->label;
    for (i = 0; i < BW_FEATURE_COUNT; i++) *at++ = (uint8_t)beat->features[i];
    emit(state, BEAT);
}

static void on_event(void *user, const bw_event *event) {
    const pipeline_state *state = user;
    uint8_t *at = bw_put32(state->records[EVENT], event->position);
    at[0] = event->kind;
    at[1] = event->active;
    emit(state, EVENT);
}

static void on_vitals(void *user, const bw_vitals *vitals) {
    const pipeline_state *state = user;
    uint8_t *at = bw_put32(state->records[VITALS], vitals->position);
    *bw_put16(at, vitals->heart_rate) = vitals->quality;
    emit(state, VITALS);
}

static void on_block(void *user, const bw_block *block) {
    const pipeline_state *state = user;
    uint8_t *at = put_values(state->records[BLOCK], block->resampled, BW_BLOCK_TICKS);
    int i;
    at = put_values(at, block->filtered, BW_BLOCK_TICKS);
    for (i = 0; i < BW_BLOCK_TICKS / 2; i++) at = bw_put32(at, (uint32_t)block->envelope[i]);
    emit(state, BLOCK);
}

/* (state, the file's bytes) */
object model_load(size_t count, const object *arguments) {
    model_state *state = to_buffer(arguments[0], TO_WRITE).bytes;
    const buffer file = to_buffer(arguments[1], TO_READ);
    const int status = bw_model_load(&state->model, file.bytes, file.size);
    (void)count;
    bw_put32(state->hash, state->model.hash);
    return from_int(status);
}

/* (state, the model's state, step, limits or None, emit, and a record of each kind) */
object pipeline_start(size_t count, const object *arguments) {
    pipeline_state *state = to_buffer(arguments[0], TO_WRITE).bytes;
    const model_state *model = to_buffer(arguments[1], TO_READ).bytes;
    const bw_limits *limits = arguments[3] == NONE ? NULL : to_buffer(arguments[3], TO_READ).bytes;
    const uint16_t step = (uint16_t)to_int(arguments[2]);
    bw_sink sink;
    int kind;
    (void)count;
    sink.beat = on_beat;
    sink.event = on_event;
    sink.vitals = on_vitals;
    sink.block = NULL;
    sink.user = state;
    state->emit = arguments[4];
    for (kind = 0; kind < KINDS; kind++) {
        state->records[kind] = to_buffer(arguments[5 + kind], TO_WRITE).bytes;
    }
    return from_int(bw_init(&state->pipeline, &model->model, step, limits, &sink));
}

static bw_pipeline *started(object state) {
    bw_pipeline *pipeline = to_buffer(state, TO_WRITE).bytes;
    return pipeline->model ? pipeline : NULL;
}

/* (state, samples, count, trace). Gives the ticks so far, or -1 if the buffer will not do. */
object pipeline_push(size_t count, const object *arguments) {
    bw_pipeline *pipeline = started(arguments[0]);
    const buffer samples = to_buffer(arguments[1], TO_READ);
    count = (size_t)to_int(arguments[2]);
    if (!pipeline || count > samples.size / 2 || (uintptr_t)samples.bytes & 1) return from_int(-1);
    pipeline->sink.block = to_int(arguments[3]) ? on_block : NULL;
    bw_push(pipeline, samples.bytes, count);
    return from_int((intptr_t)(pipeline->now & BW_POSITION_MASK >> 2));
}

object pipeline_flush(size_t count, const object *arguments) {
    bw_pipeline *pipeline = started(arguments[0]);
    (void)count;
    if (pipeline) bw_flush(pipeline);
    return NONE;
}

object pipeline_verdict(size_t count, const object *arguments) {
    const bw_pipeline *pipeline = started(arguments[0]);
    const int verdict = pipeline ? bw_verdict(pipeline) : BW_NO_VERDICT;
    (void)count;
    return verdict == BW_NO_VERDICT ? NONE : from_int(verdict);
}
