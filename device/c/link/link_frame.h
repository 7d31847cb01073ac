/* Frames on a byte stream: COBS round a header, a body and a CRC-32. See docs/protocol.md. */
#ifndef BEATWIRE_LINK_FRAME_H
#define BEATWIRE_LINK_FRAME_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BW_OUTBOX_BYTES 512u /* a power of two */
#define BW_FRAME_INCOMPLETE 0
#define BW_FRAME_DAMAGED (-1)

typedef struct {
    uint8_t *data;
    uint16_t capacity, size;
    uint8_t run;       /* bytes left in this COBS group */
    uint8_t owes_zero; /* the last group stood for a zero, unless it ends the frame */
    uint8_t overflowed;
} bw_inbox;

typedef struct {
    uint8_t data[BW_OUTBOX_BYTES];
    uint16_t head, tail; /* bytes put and taken; they wrap freely */
} bw_outbox;

/* Takes one byte. Returns BW_FRAME_INCOMPLETE, BW_FRAME_DAMAGED, or the size of the checked
 * header and body, which stay in `inbox->data` until the next call. */
int bw_inbox_feed(bw_inbox *inbox, uint8_t byte);

/* Queues a header and body of at most 249 bytes, whole or not at all. Returns 1 if it fitted. */
int bw_outbox_put(bw_outbox *outbox, const uint8_t *frame, uint8_t size);

/* Hands bytes to `write_byte` until it returns 0. Returns 1 if none is left. */
int bw_outbox_drain(bw_outbox *outbox, int (*write_byte)(void *user, uint8_t byte), void *user);

static inline uint16_t bw_get16(const uint8_t *at) {
    return (uint16_t)(at[0] | (uint16_t)at[1] << 8);
}

static inline uint32_t bw_get32(const uint8_t *at) {
    return bw_get16(at) | (uint32_t)bw_get16(at + 2) << 16;
}

static inline uint8_t *bw_put16(uint8_t *at, uint16_t value) {
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
    return at + 2;
}

static inline uint8_t *bw_put32(uint8_t *at, uint32_t value) {
    return bw_put16(bw_put16(at, (uint16_t)value), (uint16_t)(value >> 16));
}

#ifdef __cplusplus
}
#endif
#endif
