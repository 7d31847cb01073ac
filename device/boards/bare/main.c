/* The firmware of every bare-metal board. Interrupts fill and empty three rings, and the main loop
 * runs the link on them, so neither a slow beat nor a slow host delays a sample. */
#include "board.h"
#include "link.h"
#include "recording.h"
#include "slots.h"

/* Powers of two. Each counter has one writer, and wraps freely. */
#define RECEIVED_BYTES 2048u
#define UNSENT_BYTES 256u
#define SAMPLES 256u

static volatile uint8_t received[RECEIVED_BYTES], unsent[UNSENT_BYTES];
static volatile int16_t samples[SAMPLES];
static volatile uint32_t received_in, received_out, unsent_in, unsent_out, samples_in, samples_out;

#ifdef RECORDED_ADC
extern const recording_header recording;

int16_t board_read_sample(void) {
    static uint32_t next;
    if (next == recording.count) next = 0;
    return ((const int16_t *)((uintptr_t)&recording + sizeof recording))[next++];
}
#else
static const recording_header recording = {1, 360000, 360, 0, 0};
#endif

/* A byte that finds no room is dropped; the host sends its frame again. */
void firmware_on_uart(void) {
    int byte;
    while ((byte = board_read_byte()) >= 0) {
        if (received_in - received_out < RECEIVED_BYTES) {
            received[received_in++ % RECEIVED_BYTES] = (uint8_t)byte;
        }
    }
    while (unsent_out != unsent_in && board_write_byte(unsent[unsent_out % UNSENT_BYTES])) {
        unsent_out++;
    }
}

/* A sample that finds no room is owed as BW_NO_SIGNAL, so that time stays true. */
void firmware_on_timer(void) {
    static uint32_t owed;
    int16_t sample = board_read_sample();
    for (owed++; owed && samples_in - samples_out < SAMPLES; owed--) {
        samples[samples_in++ % SAMPLES] = owed == 1 ? sample : BW_NO_SIGNAL;
    }
}

static int read_byte(void *user) {
    int byte;
    (void)user;
    if (received_out == received_in) return -1;
    byte = received[received_out % RECEIVED_BYTES];
    received_out++;
    return byte;
}

static int write_byte(void *user, uint8_t byte) {
    (void)user;
    if (unsent_in - unsent_out == UNSENT_BYTES) return 0;
    unsent[unsent_in % UNSENT_BYTES] = byte;
    cpu_lock();
    /* Once started, the UART's interrupt keeps itself going. */
    if (unsent_in++ == unsent_out) firmware_on_uart();
    cpu_unlock();
    return 1;
}

static int read_sample(void *user, int16_t *sample) {
    (void)user;
    if (samples_out == samples_in) return 0;
    *sample = samples[samples_out % SAMPLES];
    samples_out++;
    return 1;
}

static BW_APART void serve(void) {
    static bw_link link;
    static bw_board board;
    static uint8_t frame[512];
    size_t model_size;
    const uint8_t *model = slots_open(&board.store, &model_size);

    board.name = board_name;
    board.read_byte = read_byte;
    board.write_byte = write_byte;
    board.window_bytes = RECEIVED_BYTES;
    board.frame = frame;
    board.frame_bytes = sizeof frame;
    if (recording.count) {
        board.read_sample = read_sample;
        board.rate_millihertz = recording.rate_millihertz;
        board.counts_per_mv = recording.counts_per_mv;
        board.events_only = (uint8_t)recording.events_only;
    }
    board_start();
    bw_link_init(&link, &board, model, model_size);
    if (recording.count) board_start_sampling(recording.timer_hz);
    for (;;) {
        int busy = bw_link_poll(&link);
        cpu_lock();
        if (received_out == received_in && samples_out == samples_in &&
            (!busy || unsent_in - unsent_out == UNSENT_BYTES)) {
            cpu_sleep();
        }
        cpu_unlock();
    }
}

void firmware_reset(void) {
    extern uint32_t data_source[], data_start[], data_end[], bss_end[];
    const uint32_t *from = data_source;
    volatile uint32_t *to = data_start;
    while (to != data_end) *to++ = *from++;
    while (to != bss_end) *to++ = 0;
    serve();
}
