/* The device's end of the serial link: replay, telemetry and model upload round one pipeline.
 * docs/protocol.md gives the rules. A board fills a bw_board, then:
 *
 *     bw_link_init(&device, &board, model_bytes, sizeof model_bytes);
 *     for (;;) bw_link_poll(&device);
 */
#ifndef BEATWIRE_LINK_H
#define BEATWIRE_LINK_H

#include "beatwire.h"
#include "link_frame.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Room for a second model, so that the one in use is never overwritten. */
typedef struct {
    uint32_t capacity;
    /* Writes to the spare slot, in order from offset 0. Returns 0, or nonzero on failure. */
    int (*write)(void *user, uint32_t offset, const uint8_t *data, size_t size);
    /* Finishes the writing and gives the spare slot's bytes, or NULL on failure. */
    const uint8_t *(*read)(void *user);
    /* The spare slot holds a good model: swap the slots, in one step that a power cut cannot
     * split. Returns 0, or nonzero if the old model stays. */
    int (*keep)(void *user, uint32_t size);
} bw_model_store;

/* None of the hooks may wait. Only the first two are required; leave the rest zero. */
typedef struct {
    int (*read_byte)(void *user);                /* the next byte, or -1 */
    int (*write_byte)(void *user, uint8_t byte); /* 1 if taken, 0 if there is no room */
    /* 1 with the ADC's oldest unread sample, or 0. Give BW_NO_SIGNAL for each one missed. */
    int (*read_sample)(void *user, int16_t *sample);
    void *user;
    const char *name;

    uint32_t rate_millihertz; /* of the ADC */
    uint16_t counts_per_mv;   /* 0 if unknown */
    uint8_t events_only;      /* start without sending the signal */
    const bw_limits *limits;

    /* For speed: how many bytes the board can hold unread, and a buffer for longer requests
     * (64 to 32767 bytes). Without them the host sends at most 63 bytes at a time. */
    uint16_t window_bytes;
    uint16_t frame_bytes;
    uint8_t *frame;

    const bw_model_store *store;
} bw_board;

typedef struct {
    const bw_board *board;
    int (*load_model)(bw_model *model, const uint8_t *data, size_t size);
    bw_model model;
    bw_pipeline pipeline;
    bw_limits limits; /* all zero for the defaults */
    bw_inbox inbox;
    bw_outbox outbox;
    uint32_t samples, input_crc, block_crc;
    uint32_t upload_size, uploaded;
    uint16_t step, number;   /* of the stream, and of its next frame */
    uint16_t hello, request; /* the numbers of the last HELLO and the last request carried out */
    int16_t signal[BW_LINK_SIGNAL_SAMPLES];
    uint8_t signal_count;
    uint8_t mode, stream, send;
    int8_t model_status, request_status;
#ifdef BW_MICROPYTHON
    uint8_t received, leaving; /* a good frame, and EXIT, have come */
#endif
    uint8_t small_frame[BW_LINK_SMALL_WINDOW + 1];
} bw_link;

/* Greets, and starts telemetry if the board has an ADC. `board` and `model` must outlive `link`.
 * Returns BW_OK or why the model or the rate was refused; poll anyway, so the host hears why. */
int bw_link_init(bw_link *link, const bw_board *board, const uint8_t *model, size_t size);

/* The same with a model that no upload replaces, such as &bw_exported_model. */
int bw_link_init_fixed(bw_link *link, const bw_board *board, const bw_model *model);

/* Does a bounded piece of work. Returns 0 if it found no input and has nothing left to send, so
 * the board may sleep until an interrupt. It waits for the host only in replay and on STOP. */
int bw_link_poll(bw_link *link);

#ifdef __cplusplus
}
#endif
#endif
