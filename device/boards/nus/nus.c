#include "nus.h"

#include <string.h>

#define HEADER BW_LINK_HEADER_BYTES
#define FIRST_PACKET 20u
#define ATT_HEADER 3u
#define RECEIPT_BYTES 10u
#define MODE_AT 30
#define EDGE_KIND 4
/* The signal may fill only this much, so that on a slow radio it cannot crowd out an alarm. */
#define BULK_BYTES (BW_OUTBOX_BYTES * 3 / 4)

static uint16_t queued(const bw_nus *nus) {
    return (uint16_t)(nus->outbox.head - nus->outbox.tail);
}

static void forget(bw_nus *nus, uint8_t first, uint8_t count) {
    nus->edge_count = (uint8_t)(nus->edge_count - count);
    memmove(nus->edges + first, nus->edges + first + count,
            (size_t)(nus->edge_count - first) * BW_NUS_EDGE_BYTES);
    if (first < nus->told) {
        nus->told = (uint8_t)(nus->told > count ? nus->told - count : 0);
    }
}

static void keep(bw_nus *nus, const uint8_t *edge) {
    uint8_t at, oldest = 0, same = 0;

    for (at = nus->edge_count; at--;) {
        if (nus->edges[at][EDGE_KIND] == edge[EDGE_KIND]) {
            oldest = at;
            same++;
        }
    }
    if (same == BW_LINK_KEPT_EDGES) {
        forget(nus, oldest, 1);
    }
    memcpy(nus->edges[nus->edge_count++], edge, BW_NUS_EDGE_BYTES);
}

void bw_nus_written(bw_nus *nus, const uint8_t *packet, uint16_t size) {
    const int is_receipt = size == RECEIPT_BYTES && packet[1] == BW_LINK_RECEIPT;

    nus->is_heard = 1;
    if (is_receipt && (packet[2] & BW_LINK_RECEIPT_MASK) == nus->sent && !queued(nus) &&
        !nus->packet_size) {
        forget(nus, 0, nus->told);
    }
    /* The link passes over receipts, and the host repeats what finds no room. */
    while (size-- && (uint16_t)(nus->head - nus->tail) < sizeof nus->incoming) {
        nus->incoming[nus->head++ % sizeof nus->incoming] = *packet++;
    }
}

void bw_nus_mtu(bw_nus *nus, uint16_t mtu) {
    const unsigned size = mtu - ATT_HEADER;

    nus->packet_limit = (uint16_t)(size < BW_NUS_LARGEST_PACKET ? size : BW_NUS_LARGEST_PACKET);
}

void bw_nus_disconnected(bw_nus *nus) {
    nus->outbox.tail = nus->outbox.head;
    nus->packet_size = nus->packet_limit = 0;
    nus->is_heard = nus->is_greeted = nus->told = nus->sent = 0;
}

int bw_nus_read_byte(void *user) {
    bw_nus *nus = user;

    return nus->head == nus->tail ? -1 : nus->incoming[nus->tail++ % sizeof nus->incoming];
}

static int put(bw_nus *nus, const uint8_t *frame, uint8_t size) {
    return nus->is_heard && bw_outbox_put(&nus->outbox, frame, size);
}

static void pass_on(bw_nus *nus, const uint8_t *frame, uint8_t size) {
    const int is_live = nus->mode == BW_LINK_MODE_TELEMETRY;
    const int is_bulk = frame[0] == BW_LINK_SIGNAL || frame[0] == BW_LINK_BEAT;

    if (frame[0] == BW_LINK_GREETING) {
        if (frame[1] != nus->stream || frame[MODE_AT] != BW_LINK_MODE_TELEMETRY) {
            nus->edge_count = nus->told = nus->is_greeted = 0;
        }
        nus->mode = frame[MODE_AT];
        nus->stream = frame[1];
        nus->is_greeted |= (uint8_t)put(nus, frame, size);
    } else if (frame[0] == BW_LINK_EVENT && is_live) {
        keep(nus, frame + HEADER);
        if (nus->is_greeted && nus->told == nus->edge_count - 1) { /* none may overtake another */
            nus->told = (uint8_t)(nus->told + put(nus, frame, size));
        }
    } else if (!(is_live && is_bulk) || (unsigned)(queued(nus) + size) <= BULK_BYTES) {
        put(nus, frame, size);
    }
}

/* Only a replay is made to wait; of a live stream, whole frames are dropped. */
int bw_nus_write_byte(void *user, uint8_t byte) {
    bw_nus *nus = user;
    int size;

    if (nus->mode == BW_LINK_MODE_REPLAY && queued(nus) + sizeof nus->frame + 4 > BW_OUTBOX_BYTES) {
        bw_nus_poll(nus);
        return 0;
    }
    nus->from_link.data = nus->frame;
    nus->from_link.capacity = sizeof nus->frame;
    if ((size = bw_inbox_feed(&nus->from_link, byte)) > 0) {
        pass_on(nus, nus->frame, (uint8_t)size);
    }
    return 1;
}

static int add_to_packet(void *user, uint8_t byte) {
    bw_nus *nus = user;

    if (nus->packet_size >= (nus->packet_limit ? nus->packet_limit : FIRST_PACKET)) {
        return 0;
    }
    nus->packet[nus->packet_size++] = byte;
    return 1;
}

void bw_nus_poll(bw_nus *nus) {
    uint8_t recall[HEADER + BW_NUS_EDGE_BYTES] = {BW_LINK_RECALL};

    if (nus->run) {
        nus->run(nus->stack);
    }
    for (; nus->is_greeted && nus->told < nus->edge_count; nus->told++) {
        recall[1] = nus->stream;
        memcpy(recall + HEADER, nus->edges[nus->told], BW_NUS_EDGE_BYTES);
        if (!put(nus, recall, sizeof recall)) {
            break;
        }
    }
    for (;;) {
        bw_outbox_drain(&nus->outbox, add_to_packet, nus);
        if (!nus->packet_size || !nus->notify(nus->stack, nus->packet, nus->packet_size)) {
            return;
        }
        nus->packet_size = 0;
        nus->sent = (nus->sent + 1) & BW_LINK_RECEIPT_MASK;
    }
}
