/* late_start MODEL HZ TICK < samples: prints the events of a stream whose clock starts at TICK. */
#include <stdio.h>
#include <stdlib.h>

#include "beatwire.h"

static void print_event(void *user, const bw_event *event) {
    (void)user;
    printf("%lu %d %d\n", (unsigned long)event->position, event->kind, event->active);
}

int main(int argc, char **argv) {
    static uint8_t file[1 << 16];
    static bw_pipeline pipeline;
    const bw_sink sink = {NULL, print_event, NULL, NULL, NULL};
    FILE *source = argc == 4 ? fopen(argv[1], "rb") : NULL;
    bw_model model;
    int16_t sample;
    if (!source || bw_model_load(&model, file, fread(file, 1, sizeof file, source))) return 1;
    if (bw_init(&pipeline, &model, BW_STEP(atof(argv[2])), NULL, &sink)) return 1;
    pipeline.now = (uint32_t)strtoul(argv[3], NULL, 10);
    while (fread(&sample, sizeof sample, 1, stdin)) bw_push(&pipeline, &sample, 1);
    bw_flush(&pipeline);
    return 0;
}
