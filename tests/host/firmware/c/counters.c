/* Plays the samples on standard input in a loop, as a board's ADC, and sums up what came out.
 *
 *     counters HZ SAMPLES FIRST_TICK FIRST_SAMPLE < LOOP
 *
 * The last two set the counters at the start, as if the device had long been running. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "link.h"
#include "model_data.h"

static int16_t loop[1 << 20];
static size_t loop_size, next;
static uint64_t left, beats, abnormal, events;
static uint32_t last, shortest = UINT32_MAX, longest, position_wraps;

static int read_byte(void *user) { return (void)user, -1; }
static int write_byte(void *user, uint8_t byte) { return (void)user, (void)byte, 1; }

static int read_sample(void *user, int16_t *sample) {
    (void)user;
    if (!left) return 0;
    left--;
    *sample = loop[next];
    if (++next == loop_size) next = 0;
    return 1;
}

static void on_beat(void *user, const bw_beat *beat) {
    uint32_t interval = (beat->position - last) & BW_POSITION_MASK;
    (void)user;
    if (beats++) {
        if (interval < shortest) shortest = interval;
        if (interval > longest) longest = interval;
        position_wraps += beat->position < last;
    }
    abnormal += beat->label != BW_LABEL_N;
    last = beat->position;
}

static void on_event(void *user, const bw_event *event) { (void)user, (void)event, events++; }

int main(int argc, char **argv) {
    static bw_link link;
    static bw_board board;
    if (argc != 5) return 2;
    loop_size = fread(loop, 2, sizeof loop / 2, stdin);
    board.read_byte = read_byte;
    board.write_byte = write_byte;
    board.read_sample = read_sample;
    board.rate_millihertz = 1000 * (uint32_t)atoi(argv[1]);
    board.events_only = 1;
    left = strtoull(argv[2], NULL, 0);
    if (bw_link_init(&link, &board, bw_model_data, sizeof bw_model_data)) return 2;
    link.pipeline.sink.beat = on_beat;
    link.pipeline.sink.event = on_event;
    link.pipeline.now = (uint32_t)strtoul(argv[3], NULL, 0);
    link.samples = (uint32_t)strtoul(argv[4], NULL, 0);
    while (left) bw_link_poll(&link);
    printf("{\"beats\": %" PRIu64 ", \"abnormal\": %" PRIu64 ", \"events\": %" PRIu64
           ", \"shortest\": %u, \"longest\": %u, \"position_wraps\": %u, \"tick\": %u, "
           "\"sample\": %u}\n",
           beats, abnormal, events, shortest, longest, position_wraps, link.pipeline.now,
           link.samples);
    return 0;
}
