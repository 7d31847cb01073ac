#include "link_frame.h"

#include "beatwire.h"

#define OUTBOX_MASK (BW_OUTBOX_BYTES - 1u)
#define LONGEST_GROUP 0xFF
/* The opening zero, the first COBS code and the closing zero. */
#define FRAMING_BYTES 3u

static void keep(bw_inbox *inbox, uint8_t byte) {
    if (inbox->size < inbox->capacity) {
        inbox->data[inbox->size++] = byte;
    } else {
        inbox->overflowed = 1;
    }
}

static int finish(bw_inbox *inbox) {
    uint16_t size = inbox->size;
    int whole = !inbox->overflowed && !inbox->run;

    inbox->size = 0;
    inbox->run = inbox->owes_zero = inbox->overflowed = 0;
    if (size == 0) {
        return BW_FRAME_INCOMPLETE;
    }
    if (!whole || size < BW_LINK_HEADER_BYTES + BW_LINK_CHECKSUM_BYTES) {
        return BW_FRAME_DAMAGED;
    }
    size = (uint16_t)(size - BW_LINK_CHECKSUM_BYTES);
    if (bw_crc32(0, inbox->data, size) != bw_get32(inbox->data + size)) {
        return BW_FRAME_DAMAGED;
    }
    return (int)size;
}

int bw_inbox_feed(bw_inbox *inbox, uint8_t byte) {
    if (byte == 0) {
        return finish(inbox);
    }
    if (inbox->run) {
        inbox->run--;
        keep(inbox, byte);
    } else {
        if (inbox->owes_zero) {
            keep(inbox, 0);
        }
        inbox->run = (uint8_t)(byte - 1);
        inbox->owes_zero = byte != LONGEST_GROUP;
    }
    return BW_FRAME_INCOMPLETE;
}

int bw_outbox_put(bw_outbox *outbox, const uint8_t *frame, uint8_t size) {
    uint8_t checksum[BW_LINK_CHECKSUM_BYTES];
    uint16_t total = (uint16_t)(size + BW_LINK_CHECKSUM_BYTES);
    uint16_t head = outbox->head, code, i;

    if ((uint16_t)(head - outbox->tail) + FRAMING_BYTES + total > BW_OUTBOX_BYTES) {
        return 0;
    }
    if (frame[0] == BW_LINK_GREETING) {
        outbox->data[head++ & OUTBOX_MASK] = 0; /* parts it from any boot text */
    }
    bw_put32(checksum, bw_crc32(0, frame, size));
    code = head++;
    for (i = 0; i < total; i++, head++) {
        uint8_t byte = i < size ? frame[i] : checksum[i - size];
        if (byte) {
            outbox->data[head & OUTBOX_MASK] = byte;
        } else {
            outbox->data[code & OUTBOX_MASK] = (uint8_t)(head - code);
            code = head;
        }
    }
    outbox->data[code & OUTBOX_MASK] = (uint8_t)(head - code);
    outbox->data[head++ & OUTBOX_MASK] = 0;
    outbox->head = head;
    return 1;
}

int bw_outbox_drain(bw_outbox *outbox, int (*write_byte)(void *user, uint8_t byte), void *user) {
    while (outbox->tail != outbox->head) {
        if (!write_byte(user, outbox->data[outbox->tail & OUTBOX_MASK])) {
            return 0;
        }
        outbox->tail++;
    }
    return 1;
}
