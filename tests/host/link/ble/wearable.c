/* C firmware on the Nordic UART Service. Its stack is the one of support/peripheral.py, on two
 * pipes, and its ADC plays the file adc.raw. */
#define _POSIX_C_SOURCE 200809L
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "nus.h"

#define BUFFERS 12

static bw_nus nus;
static FILE *calls, *adc;
static struct pollfd events = {0, POLLIN, 0};
static int pending, spare = 1;
static long pace, sampled;
static uint8_t models[2][16384];

static void advertise(void) {
    fputs("advertise 02010606097061746368 11079ecadc240ee5a9e093f3a3b50100406e\n", calls);
}

static int notify(void *stack, const uint8_t *packet, uint16_t size) {
    (void)stack;
    if (pending >= BUFFERS) return 0;
    pending++;
    fputs("notify ", calls);
    while (size--) fprintf(calls, "%02x", *packet++);
    fputs("\n", calls);
    return 1;
}

static void run(void *stack) {
    char line[1024];
    uint8_t packet[512];
    uint16_t size;
    int wait_ms = nus.head == nus.tail;

    (void)stack;
    for (; poll(&events, 1, wait_ms) > 0; wait_ms = 0) {
        for (size = 0; read(events.fd, line + size, 1) == 1 && line[size] != '\n'; size++) continue;
        line[size] = 0;
        if (!strcmp(line, "sent")) {
            pending--;
        } else if (!strncmp(line, "mtu ", 4)) {
            bw_nus_mtu(&nus, (uint16_t)atoi(line + 4));
        } else if (!strcmp(line, "disconnected")) {
            pending = 0;
            bw_nus_disconnected(&nus);
            advertise();
        } else if (!strncmp(line, "written ", 8)) {
            for (size = 0; sscanf(line + 8 + 2 * size, "%2hhx", packet + size) == 1; size++) continue;
            bw_nus_written(&nus, packet, size);
        }
    }
}

static int read_sample(void *user, int16_t *sample) {
    static struct timespec began;
    struct timespec now;

    (void)user;
    clock_gettime(CLOCK_MONOTONIC, &now);
    if (!began.tv_sec) began = now;
    if (sampled * 1000 >=
        ((now.tv_sec - began.tv_sec) * 1000 + (now.tv_nsec - began.tv_nsec) / 1000000) * pace) {
        return 0;
    }
    if (fread(sample, 2, 1, adc) != 1) return rewind(adc), 0;
    return sampled++, 1;
}

static int write_model(void *user, uint32_t offset, const uint8_t *data, size_t size) {
    return (void)user, memcpy(models[spare] + offset, data, size), 0;
}

static const uint8_t *read_model(void *user) { return (void)user, models[spare]; }

static int keep_model(void *user, uint32_t size) { return (void)user, (void)size, spare ^= 1, 0; }

int main(void) {
    static const bw_model_store store = {sizeof models[0], write_model, read_model, keep_model};
    static uint8_t frame[112];
    static bw_link device;
    static const bw_board board = {
        .read_byte = bw_nus_read_byte,
        .write_byte = bw_nus_write_byte,
        .read_sample = read_sample,
        .user = &nus,
        .rate_millihertz = 250000,
        .window_bytes = BW_NUS_WINDOW_BYTES,
        .frame_bytes = sizeof frame,
        .frame = frame,
        .store = &store,
    };
    const size_t size = fread(models[0], 1, sizeof models[0], fopen("beatwire/model.bwm", "rb"));

    if (fscanf(fopen("pace", "r"), "%ld", &pace) != 1) return 1;
    adc = fopen("adc.raw", "rb");
    calls = fopen("calls", "w");
    events.fd = open("events", O_RDWR);
    setvbuf(calls, NULL, _IOLBF, 0);
    fputs("on\nconfig mtu 247\nservice 9ecadc240ee5a9e093f3a3b50100406e "
          "9ecadc240ee5a9e093f3a3b50200406e 12 9ecadc240ee5a9e093f3a3b50300406e 16\n",
          calls);
    advertise();
    nus.notify = notify;
    nus.run = run;
    bw_link_init(&device, &board, models[0], size);
    for (;;) {
        bw_link_poll(&device);
        bw_nus_poll(&nus);
    }
}
