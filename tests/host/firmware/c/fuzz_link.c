/* Feeds a device's UART. An input is a series of pieces, each after a length byte. One whose first
 * byte is odd goes in raw; the others are framed with a good checksum, so that they are obeyed. */
#include <stdlib.h>
#include <string.h>

#include "link.h"
#include "model_data.h"

#define SLOT_BYTES 1024

static bw_link link;
static bw_outbox line;
static uint8_t slots[2][SLOT_BYTES];
static int spare, samples_due;

static int read_byte(void *user) {
    (void)user;
    return line.tail == line.head ? -1 : line.data[line.tail++ % BW_OUTBOX_BYTES];
}

static int write_byte(void *user, uint8_t byte) { return (void)user, (void)byte, 1; }

static int read_sample(void *user, int16_t *sample) {
    (void)user;
    *sample = (int16_t)(line.data[samples_due] * 257);
    return samples_due && samples_due--;
}

static int write_model(void *user, uint32_t offset, const uint8_t *data, size_t size) {
    (void)user;
    if (offset + size > SLOT_BYTES) abort();
    memcpy(slots[spare] + offset, data, size);
    return 0;
}

static const uint8_t *read_model(void *user) { return (void)user, slots[spare]; }
static int keep_model(void *user, uint32_t size) { return (void)user, (void)size, spare ^= 1, 0; }

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const bw_model_store store = {SLOT_BYTES, write_model, read_model, keep_model};
    const uint8_t *end = data + size;
    bw_board board = {0};
    board.read_byte = read_byte;
    board.write_byte = write_byte;
    board.read_sample = read_sample;
    board.rate_millihertz = 100000;
    board.store = &store;
    /* On the heap, where a byte too many is noticed. */
    board.frame = malloc(board.frame_bytes = 200);
    memset(&line, 0, sizeof line);
    memset(slots, spare = 0, sizeof slots);
    bw_link_init(&link, &board, bw_model_data, sizeof bw_model_data);

    while (end - data > 2 && end - data > 1 + data[0]) {
        uint8_t count = data[0], raw = data[1] & 1, i;
        data += 2;
        if (raw || !count || count > 249) {
            for (i = 0; i < count; i++) line.data[line.head++ % BW_OUTBOX_BYTES] = data[i];
        } else {
            bw_outbox_put(&line, data, count);
        }
        data += count;
        samples_due = 40;
        while (bw_link_poll(&link)) continue;
    }
    free(board.frame);
    return 0;
}
