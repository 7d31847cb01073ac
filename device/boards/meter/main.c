/* The least firmware that runs the whole pipeline: what `beatwire cost` measures.
 * The emulator fills `samples`, calls the three functions, and watches the callbacks. */
#include "beatwire.h"
#include "model_data.h"

static bw_pipeline pipeline;
int16_t samples[32];

void on_beat(void *user, const bw_beat *beat) {
    (void)user;
    (void)beat;
}

void on_event(void *user, const bw_event *event) {
    (void)user;
    (void)event;
}

void on_vitals(void *user, const bw_vitals *vitals) {
    (void)user;
    (void)vitals;
}

int start(uint16_t step) {
    static const bw_sink sink = {on_beat, on_event, on_vitals, NULL, NULL};
#ifdef LOADER
    static bw_model model;
    int status = bw_model_load(&model, bw_model_data, sizeof bw_model_data);
    return status ? status : bw_init(&pipeline, &model, step, NULL, &sink);
#else
    return bw_init(&pipeline, &bw_exported_model, step, NULL, &sink);
#endif
}

void push(size_t count) { bw_push(&pipeline, samples, count); }

int flush(void) {
    bw_flush(&pipeline);
    return bw_verdict(&pipeline);
}
