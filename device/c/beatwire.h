/* The beatwire pipeline: 16-bit ECG samples in; beats, rhythm events and vitals out.
 * C99 with no heap, floats or globals. All state lives in structs that the caller owns. */
#ifndef BEATWIRE_H
#define BEATWIRE_H

#include <stddef.h>
#include <stdint.h>

#include "port.h"
#include "state.h"
#include "tables.h"

#ifdef __cplusplus
extern "C" {
#endif

enum bw_error {
    BW_OK = 0,
    BW_ERR_NOT_A_MODEL = -1,
    BW_ERR_TRUNCATED = -2,
    BW_ERR_NEWER = -3,
    BW_ERR_DAMAGED = -4,
    BW_ERR_MALFORMED = -5,
    BW_ERR_RATE = -6,
    BW_ERR_LIMITS = -7
};

#define BW_NO_VERDICT (-1)

/* The `step` for a sampling rate. A constant rate is worked out by the compiler. */
#define BW_STEP(hz) ((uint16_t)(BW_TICK_HZ * 32768.0 / (hz) + 0.5))

/* Positions count 1/BW_POSITION_HZ s from the start of the stream, modulo 2^30. */
typedef struct {
    uint32_t position; /* the R peak */
    uint8_t label;     /* BW_LABEL_N and so on */
    int16_t scores[BW_LABEL_COUNT];
    int8_t features[BW_FEATURE_COUNT];
} bw_beat;

typedef struct {
    uint32_t position; /* where the episode began or ended, which precedes the report */
    uint8_t kind;      /* BW_EVENT_AF and so on */
    uint8_t active;    /* 1 at its start, 0 at its end */
} bw_event;

typedef struct {
    uint32_t position;
    uint16_t heart_rate; /* beats a minute; 0 where unknown */
    uint8_t quality;     /* 0 to 100 */
} bw_vitals;

/* The signal stages of one block, for finding where two runtimes part. */
typedef struct {
    const int16_t *resampled; /* BW_BLOCK_TICKS values */
    const int16_t *filtered;  /* BW_BLOCK_TICKS values */
    const int32_t *envelope;  /* BW_BLOCK_TICKS / 2 values */
} bw_block;

/* Called from within bw_push and bw_flush; what they point to lasts only for the call.
 * Any of them may be NULL. */
typedef struct {
    void (*beat)(void *user, const bw_beat *beat);
    void (*event)(void *user, const bw_event *event);
    void (*vitals)(void *user, const bw_vitals *vitals);
    void (*block)(void *user, const bw_block *block);
    void *user;
} bw_sink;

typedef struct {
    uint16_t bradycardia_bpm, tachycardia_bpm, sustain_ms;
    uint16_t pause_ms, asystole_ms;
    uint16_t vt_beats, vt_bpm;
} bw_limits;

struct bw_pipeline;

/* Parts of a model. `inputs` has the number of each value that the first layer reads. */
typedef struct {
    const uint8_t *layers, *inputs;
    uint8_t layer_count, logits, state;
} bw_network;

typedef struct {
    uint8_t source, sums[2], flags; /* the sums start and end an episode */
} bw_kind;

/* A checked view into a model file. The fields are private. */
typedef struct bw_model {
    /* Bytes come first, where the shortest instructions reach them. */
    uint8_t settings[BW_SETTING_COUNT], r_preference;
    bw_kind kinds[BW_EVENT_COUNT];
    const uint8_t *gate, *layers, *points, *labels;
    uint32_t hash;
    uint16_t point_count;
    uint8_t gate_count, layer_count, neighbours, width;
    bw_network networks[3];
    /* The code that only some models need, or NULL. Nothing else names it, so a linker leaves it
     * out of firmware that has an exported model and does not call bw_model_load. */
    void (*vote)(const struct bw_model *model, int16_t *point, int16_t *scores);
    int (*assess)(struct bw_pipeline *p, int32_t top, int32_t floor, int broken, int8_t *evidence);
    int (*rhythm_init)(struct bw_pipeline *p, const bw_limits *limits);
    int (*rhythm_beat)(struct bw_pipeline *p, bw_beat *beat);
    void (*rhythm_block)(struct bw_pipeline *p);
    void (*rhythm_flush)(struct bw_pipeline *p);
} bw_model;

typedef struct bw_pipeline {
    const bw_model *model;
    bw_sink sink;
    uint32_t now; /* ticks in all finished blocks; wraps freely */
    bw_filter filter;
    bw_qrs qrs;
    bw_context context;
    bw_beat pending;
    bw_rhythm rhythm;
} bw_pipeline;

/* Checks a model file and every size in it. `data` must outlive `model`, and on an AVR be in
 * program memory (BW_ROM). Returns BW_OK, or an error and leaves `model` as it was. */
int bw_model_load(bw_model *model, const uint8_t *data, size_t size);

/* Starts a stream at the rate given by BW_STEP. `limits` may be NULL for the defaults.
 * `model` must outlive the stream; `limits` and `sink` are copied. */
int bw_init(bw_pipeline *pipeline, const bw_model *model, uint16_t step, const bw_limits *limits,
            const bw_sink *sink);

/* Feeds samples, with BW_NO_SIGNAL for a missing one. How they are cut changes nothing. */
void bw_push(bw_pipeline *pipeline, const int16_t *samples, size_t count);

/* Ends the stream: reports the last beats and closes open events. Call bw_init to go on. */
void bw_flush(bw_pipeline *pipeline);

/* BW_VERDICT_NORMAL and so on for the stream so far, which should be short: 10 s to 2 minutes.
 * Ask after bw_flush to count its last beats. BW_NO_VERDICT with a model of pipeline 1, or one
 * for beats only. */
int bw_verdict(const bw_pipeline *pipeline);

/* Scores BW_FEATURE_COUNT features and returns the label. */
uint8_t bw_classify(const bw_model *model, const int8_t *features, int16_t *scores);

/* CRC-32 as in zlib. Start with 0; pass the result on to continue. */
uint32_t bw_crc32(uint32_t crc, const uint8_t *data, size_t size);

/* A sentence for an error code. */
const char *bw_error_text(int error);

#ifdef __cplusplus
}
#endif
#endif
