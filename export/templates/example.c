/* Reads ECG samples as text. Prints beats to standard output, and events and the verdict to
 * standard error.
 *
 *     cc -O2 *.c -o example && ./example 360 < example_ecg.txt
 */
#include <stdio.h>
#include <stdlib.h>

#include "beatwire.h"
#include "model_data.h"

typedef struct {
    double hz;
    uint16_t step;
} sampling;

/* The input sample that holds a position. Positions wrap after 20 days; this example lets them. */
static unsigned long sample_at(const sampling *input, uint32_t position) {
    return (unsigned long)((uint64_t)position * 32768u * BW_TICK_HZ / BW_POSITION_HZ / input->step);
}

static void print_beat(void *user, const bw_beat *beat) {
    const sampling *input = (const sampling *)user;
    unsigned long sample = sample_at(input, beat->position);
    printf("%.3f,%lu,%c\n", (double)sample / input->hz, sample, "NSVFQ"[beat->label]);
}

static void print_event(void *user, const bw_event *event) {
    static const char *const kinds[] = {
        "bradycardia", "tachycardia", "pause", "asystole", "bigeminy",   "trigeminy", "couplet",
        "vt",          "vf",          "af",    "flutter",  "unreadable", "lead_off"};
    const sampling *input = (const sampling *)user;
    fprintf(stderr, "%s %s at %.3f s\n", kinds[event->kind], event->active ? "starts" : "ends",
            (double)sample_at(input, event->position) / input->hz);
}

/* It is meant for 10 s to 2 minutes of ECG. Some models give none. */
static void print_verdict(int verdict) {
    static const char *const verdicts[] = {"normal", "af", "other", "unreadable"};
    if (verdict != BW_NO_VERDICT) fprintf(stderr, "verdict: %s\n", verdicts[verdict]);
}

int main(int argc, char **argv) {
    static bw_pipeline pipeline;
    static bw_sink sink;
    static sampling input;
    char word[32], *end;
    int status;

    input.hz = argc == 2 ? atof(argv[1]) : 0;
    if (!(input.hz >= BW_LOWEST_RATE_HZ && input.hz <= BW_HIGHEST_RATE_HZ)) {
        fprintf(stderr,
                "usage: example HZ < SAMPLES\nHZ is from %d to %d; try 360 < example_ecg.txt\n",
                BW_LOWEST_RATE_HZ, BW_HIGHEST_RATE_HZ);
        return 2;
    }
    input.step = BW_STEP(input.hz);
    sink.beat = print_beat;
    sink.event = print_event;
    sink.user = &input;

    status = bw_init(&pipeline, &bw_exported_model, input.step, NULL, &sink);
    if (status != BW_OK) {
        fprintf(stderr, "example: %s\n", bw_error_text(status));
        return 2;
    }

    puts("time_s,sample,label");
    while (scanf("%31s", word) == 1) {
        long value = strtol(word, &end, 10);
        int16_t sample = (int16_t)value;
        if (*end || value != sample) {
            fprintf(stderr, "example: %s is not a 16-bit integer\n", word);
            return 2;
        }
        bw_push(&pipeline, &sample, 1);
    }
    bw_flush(&pipeline);
    print_verdict(bw_verdict(&pipeline));
    return 0;
}
