/* Loads any bytes as a model, and uses what is accepted. Each input is tried as it is, and again
 * with its size and checksum mended, which a fuzzer could not do by chance. */
#include <stdlib.h>
#include <string.h>

#include "link_frame.h"
#include "rhythm.h"
#include "stages.h"

static void try_rhythm(const bw_model *model, const int8_t *features) {
    static const bw_sink sink;
    static bw_pipeline pipeline;
    bw_beat *beat = &pipeline.pending;
    int i;
    bw_init(&pipeline, model, BW_STEP(360), NULL, &sink);
    if (!model->rhythm_beat) return;
    memcpy(beat->features, features, sizeof beat->features);
    beat->features[BW_FEATURE_BEATS_SEEN] = 1; /* it sets a pace, so it is never negative */
    for (i = 0; i < 2 * BW_FRAME_BLOCKS; i++) {
        beat->label = (uint8_t)(i % BW_LABEL_COUNT);
        beat->position = 4 * pipeline.now;
        if (i % 4 == 3) bw_rhythm_beat(&pipeline, beat);
        pipeline.now += BW_BLOCK_TICKS;
        bw_rhythm_block(&pipeline);
    }
    if (bw_verdict(&pipeline) >= BW_VERDICT_COUNT) abort();
}

static void try_model(const uint8_t *data, size_t size) {
    int8_t inputs[BW_FEATURE_COUNT];
    int16_t scores[BW_LABEL_COUNT];
    bw_model model;
    size_t i, round;
    if (bw_model_load(&model, data, size) != BW_OK) return;
    for (round = 0; round < 3; round++) {
        for (i = 0; i < sizeof inputs; i++) {
            inputs[i] = round == 0 ? -128 : round == 1 ? 127 : (int8_t)data[size - 1 - i % size];
        }
        bw_gate(&model, inputs);
        if (bw_classify(&model, inputs, scores) >= BW_LABEL_COUNT) abort();
    }
    try_rhythm(&model, inputs);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    uint8_t *mended;
    try_model(data, size);
    if (size < 16) return 0;
    mended = memcpy(malloc(size), data, size);
    bw_put32(mended + 8, (uint32_t)size);
    bw_put32(mended + size - 4, bw_crc32(0, mended, size - 4));
    try_model(mended, size);
    free(mended);
    return 0;
}
