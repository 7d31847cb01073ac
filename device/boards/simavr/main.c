/* A Mega 2560 in simavr, with its boot loader, timers and ADC, as a USB cable shows it:
 *
 *     main BOOT_LOADER.hex SKETCH.hex MILLIVOLTS.raw RATE_HZ
 *
 * Standard input is the master of a pseudo-terminal. Opening its other end resets the board.
 * The raw file holds what A0 sees, as 16-bit values in a loop; a negative one raises LO+. */
#define _POSIX_C_SOURCE 200809L
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>

#define CLOCK_HZ 16000000
#define SUPPLY_MV 5000
#define BOOT_LOADER_AT 0x3E000
/* The host is served, and the clock kept to real time, this often. */
#define SLICE_CYCLES (CLOCK_HZ / 2000)
/* The sketch's pin 10 is bit 4 of port B. */
#define LO_PLUS_BIT 4

static avr_t *avr;
static int16_t *millivolts;
static size_t count;
static double rate_hz;
static int connected, has_room = 1;

static void fail(const char *what) {
    fprintf(stderr, "simavr: %s\n", what);
    exit(1);
}

static void flash(const char *path) {
    ihex_chunk_p chunks = NULL;
    int left = read_ihex_chunks(path, &chunks);
    if (left <= 0) fail("a hex file cannot be read");
    while (left--) {
        if (chunks[left].baseaddr + chunks[left].size > avr->flashend + 1) fail("flash is full");
        memcpy(avr->flash + chunks[left].baseaddr, chunks[left].data, chunks[left].size);
    }
}

static void read_signal(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file || fseek(file, 0, SEEK_END)) fail("the signal cannot be read");
    count = (size_t)ftell(file) / sizeof *millivolts;
    millivolts = calloc(count, sizeof *millivolts);
    rewind(file);
    if (!count || fread(millivolts, sizeof *millivolts, count, file) != count) fail("no signal");
    fclose(file);
}

static int16_t signal_now(void) {
    return millivolts[(size_t)((double)avr->cycle * rate_hz / CLOCK_HZ) % count];
}

static avr_irq_t *uart(int which) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which); }

static void on_conversion(avr_irq_t *irq, uint32_t channel, void *a0) {
    (void)irq, (void)channel;
    avr_raise_irq(a0, signal_now() < 0 ? 0 : (uint32_t)signal_now());
}

/* A USB bridge drops what no host takes. */
static void on_output(avr_irq_t *irq, uint32_t value, void *user) {
    const uint8_t byte = (uint8_t)value;
    (void)irq, (void)user;
    if (connected && write(STDIN_FILENO, &byte, 1) < 0) return;
}

static void on_room(avr_irq_t *irq, uint32_t value, void *user) {
    (void)value, (void)user;
    has_room = irq == uart(UART_IRQ_OUT_XON);
}

static void reset(void) {
    uint32_t no_console_and_no_naps = 0;
    avr_reset(avr);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console_and_no_naps);
    has_room = 1;
}

static void serve_host(int wait_ms) {
    struct pollfd line = {STDIN_FILENO, POLLIN, 0};
    const int was_connected = connected;
    uint8_t byte;
    const struct timespec nap = {0, 1000000L * wait_ms};
    if (wait_ms) nanosleep(&nap, NULL);
    poll(&line, 1, 0);
    connected = !(line.revents & POLLHUP);
    if (connected && !was_connected) reset();
    while (has_room && line.revents & POLLIN && read(STDIN_FILENO, &byte, 1) == 1) {
        avr_raise_irq(uart(UART_IRQ_INPUT), byte);
    }
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
    const pid_t parent = getppid();
    avr_irq_t *lo_plus;
    double due = seconds();
    if (argc != 5) fail("give a boot loader, a sketch, a signal and its rate");
    avr = avr_make_mcu_by_name("atmega2560");
    if (!avr || avr_init(avr)) fail("it has no ATmega2560");
    avr->frequency = CLOCK_HZ;
    avr->vcc = avr->avcc = avr->aref = SUPPLY_MV;
    avr->reset_pc = BOOT_LOADER_AT;
    avr->codeend = avr->flashend;
    flash(argv[1]);
    flash(argv[2]);
    read_signal(argv[3]);
    rate_hz = atof(argv[4]);

    lo_plus = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), LO_PLUS_BIT);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER),
                            on_conversion, avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0));
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_output, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XON), on_room, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XOFF), on_room, NULL);
    reset();

    while (getppid() == parent) {
        const avr_cycle_count_t end = avr->cycle + SLICE_CYCLES;
        const double now = seconds();
        avr_raise_irq(lo_plus, signal_now() < 0);
        while (avr->cycle < end) {
            const int state = avr_run(avr);
            if (state == cpu_Done || state == cpu_Crashed) fail("the sketch has crashed");
        }
        /* Time that a busy computer took is not made up, or the boot loader's would be short. */
        due = (due < now - 0.02 ? now : due) + (double)SLICE_CYCLES / CLOCK_HZ;
        serve_host(due - now > 0.002);
    }
    return 0;
}
