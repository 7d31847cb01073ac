/* A device as a process: its UART is standard input, which must be a terminal or a socket.
 *
 *     device MODEL WINDOW [ADC_FILE MILLIHERTZ COUNTS_PER_MV SAMPLES_PER_SECOND EVENTS_ONLY]
 *
 * ADC_FILE holds little-endian 16-bit samples and is played in a loop. An uploaded model
 * replaces MODEL. The process ends when the other end of its UART is closed. */
#define _POSIX_C_SOURCE 200809L

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "link.h"

#define UART STDIN_FILENO
#define UART_BYTES 4096
#define MODEL_BYTES (1ul << 22)
#define NAP_MS 10

typedef struct {
    uint8_t received[UART_BYTES], unsent[UART_BYTES], frame[1024];
    size_t received_count, read_count, unsent_count;
    const char *model_path;
    uint8_t models[2][MODEL_BYTES];
    int spare;
    FILE *adc;
    double samples_per_second, started, sampled;
    bw_link link;
} process;

static double now(void) {
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static size_t transferred(ssize_t result) {
    if (result == 0 || (result < 0 && errno != EAGAIN && errno != EINTR)) {
        exit(EXIT_SUCCESS);
    }
    return result < 0 ? 0 : (size_t)result;
}

static void transmit(process *self) {
    if (self->unsent_count) {
        size_t count = transferred(write(UART, self->unsent, self->unsent_count));
        self->unsent_count -= count;
        memmove(self->unsent, self->unsent + count, self->unsent_count);
    }
}

static void await_uart(int events, int timeout_ms) {
    struct pollfd uart = {UART, 0, 0};

    uart.events = (short)events;
    if (poll(&uart, 1, timeout_ms) > 0 && uart.revents & POLLHUP) {
        exit(EXIT_SUCCESS);
    }
}

static int read_byte(void *user) {
    process *self = user;

    if (self->read_count == self->received_count) {
        transmit(self);
        self->read_count = 0;
        self->received_count = transferred(read(UART, self->received, UART_BYTES));
    }
    return self->read_count < self->received_count ? self->received[self->read_count++] : -1;
}

static int write_byte(void *user, uint8_t byte) {
    process *self = user;

    if (self->unsent_count == UART_BYTES) {
        if (self->link.mode == BW_LINK_MODE_REPLAY) {
            await_uart(POLLOUT, NAP_MS); /* the link would spin */
        }
        transmit(self);
        if (self->unsent_count == UART_BYTES) {
            return 0;
        }
    }
    self->unsent[self->unsent_count++] = byte;
    return 1;
}

static int sample_is_due(const process *self) {
    return self->adc && self->sampled < (now() - self->started) * self->samples_per_second;
}

static int read_sample(void *user, int16_t *sample) {
    process *self = user;
    uint8_t bytes[2];

    if (!sample_is_due(self)) {
        return 0;
    }
    if (fread(bytes, 2, 1, self->adc) != 1) {
        rewind(self->adc);
        return 0;
    }
    self->sampled++;
    *sample = (int16_t)bw_get16(bytes);
    return 1;
}

static int write_model(void *user, uint32_t offset, const uint8_t *data, size_t size) {
    process *self = user;

    memcpy(self->models[self->spare] + offset, data, size);
    return 0;
}

static const uint8_t *read_model(void *user) {
    process *self = user;

    return self->models[self->spare];
}

static int keep_model(void *user, uint32_t size) {
    process *self = user;
    char spare_path[4096];
    FILE *file;
    size_t written;

    snprintf(spare_path, sizeof spare_path, "%s.new", self->model_path);
    if (!(file = fopen(spare_path, "wb"))) {
        return -1;
    }
    written = fwrite(self->models[self->spare], 1, size, file);
    if (fclose(file) || written != size || rename(spare_path, self->model_path)) {
        return -1;
    }
    self->spare = !self->spare;
    return 0;
}

static FILE *open_or_exit(const char *path) {
    FILE *file = fopen(path, "rb");

    if (!file) {
        perror(path);
        exit(EXIT_FAILURE);
    }
    return file;
}

int main(int argc, char **argv) {
    static const bw_model_store store = {MODEL_BYTES, write_model, read_model, keep_model};
    static process self;
    static bw_board board;
    FILE *model;
    size_t size;

    if (argc != 3 && argc != 8) {
        fprintf(stderr, "usage: %s MODEL WINDOW [ADC MILLIHERTZ GAIN PACE EVENTS_ONLY]\n", argv[0]);
        return EXIT_FAILURE;
    }
    model = open_or_exit(self.model_path = argv[1]);
    size = fread(self.models[0], 1, MODEL_BYTES, model);
    fclose(model);
    self.spare = 1;

    board.read_byte = read_byte;
    board.write_byte = write_byte;
    board.user = &self;
    board.name = "posix";
    board.store = &store;
    board.window_bytes = (uint16_t)atoi(argv[2]);
    if (board.window_bytes > BW_LINK_SMALL_WINDOW) {
        board.frame = self.frame;
        board.frame_bytes = sizeof self.frame;
    }
    if (argc == 8) {
        self.adc = open_or_exit(argv[3]);
        board.read_sample = read_sample;
        board.rate_millihertz = (uint32_t)atol(argv[4]);
        board.counts_per_mv = (uint16_t)atoi(argv[5]);
        self.samples_per_second = atof(argv[6]);
        board.events_only = (uint8_t)atoi(argv[7]);
        self.started = now();
    }

    fcntl(UART, F_SETFL, fcntl(UART, F_GETFL) | O_NONBLOCK);
    bw_link_init(&self.link, &board, self.models[0], size);
    for (;;) {
        double sampled = self.sampled;

        bw_link_poll(&self.link);
        if (self.read_count == self.received_count &&
            self.sampled - sampled < BW_LINK_SIGNAL_SAMPLES) {
            transmit(&self);
            await_uart(self.unsent_count ? POLLIN | POLLOUT : POLLIN, NAP_MS);
        }
    }
}
