/* The link on the Nordic UART Service of any Bluetooth stack: docs/bluetooth.md.
 * Call all of these from one thread, never from an interrupt. */
#ifndef BEATWIRE_NUS_H
#define BEATWIRE_NUS_H

#include "link.h"

#ifdef __cplusplus
extern "C" {
#endif

#define BW_NUS_LARGEST_PACKET 244u
#define BW_NUS_WINDOW_BYTES 240u
#define BW_NUS_EDGE_BYTES 6u

/* Zero it, and set the first three. */
typedef struct {
    /* Notifies the TX characteristic, without waiting: 1 if the stack took a copy, or else 0. */
    int (*notify)(void *stack, const uint8_t *packet, uint16_t size);
    /* Lets the stack run, and call the functions below. May be NULL if it has no such need. */
    void (*run)(void *stack);
    void *stack;

    uint8_t incoming[512];
    uint16_t head, tail;
    bw_inbox from_link;
    uint8_t frame[112];
    bw_outbox outbox;
    uint8_t packet[BW_NUS_LARGEST_PACKET];
    uint16_t packet_size, packet_limit;
    uint8_t edges[BW_EVENT_COUNT * BW_LINK_KEPT_EDGES][BW_NUS_EDGE_BYTES];
    uint8_t edge_count, told; /* of events that the host may lack; and how many are on their way */
    uint8_t is_heard, is_greeted, mode, stream, sent;
} bw_nus;

/* A trusted central wrote to the RX characteristic. Nothing is sent before it has. */
void bw_nus_written(bw_nus *nus, const uint8_t *packet, uint16_t size);
void bw_nus_mtu(bw_nus *nus, uint16_t mtu);
void bw_nus_disconnected(bw_nus *nus);

/* The hooks of a bw_board whose `user` is the bw_nus. */
int bw_nus_read_byte(void *nus);
int bw_nus_write_byte(void *nus, uint8_t byte);

/* Runs the stack and sends what it takes. Call it after each bw_link_poll. */
void bw_nus_poll(bw_nus *nus);

#ifdef __cplusplus
}
#endif
#endif
