/* Arm's MPS2 with the AN386 image: a Cortex-M4 at 25 MHz. It has no ADC, and RAM for flash. */
#include "cortex_m.h"

#define CLOCK_HZ 25000000u
#define UART(offset) REGISTER(0x40004000 + (offset))
#define TICKER(offset) REGISTER(0xe000e010 + (offset))

enum { DATA = 0x00, STATE = 0x04, CONTROL = 0x08, CLEAR_INTERRUPTS = 0x0c, BAUD_DIVIDER = 0x10 };
enum { TX_FULL = 1, RX_FULL = 2, RX_IRQ = 0, TX_IRQ = 1 };
enum { TICK_CONTROL = 0x0, TICK_RELOAD = 0x4, TICK_COUNT = 0x8 };

const char board_name[] = "mps2-an386";

void board_start(void) {
    UART(BAUD_DIVIDER) = CLOCK_HZ / 115200;
    UART(CONTROL) = 15; /* both directions, and their interrupts */
    NVIC_ENABLE = 1u << RX_IRQ | 1u << TX_IRQ;
}

void board_start_sampling(uint32_t hz) {
    TICKER(TICK_RELOAD) = (CLOCK_HZ + hz / 2) / hz - 1;
    TICKER(TICK_COUNT) = 0;
    TICKER(TICK_CONTROL) = 7; /* on, interrupting, from the processor's clock */
}

int board_read_byte(void) { return UART(STATE) & RX_FULL ? (int)(UART(DATA) & 0xff) : -1; }

int board_write_byte(uint8_t byte) {
    if (UART(STATE) & TX_FULL) return 0;
    UART(DATA) = byte;
    return 1;
}

void board_erase(uint32_t *page) {
    unsigned i;
    for (i = 0; i < BOARD_PAGE_BYTES / 4; i++) page[i] = UINT32_MAX;
}

void board_program(uint32_t *word, uint32_t value) { *word = value; }

static void on_uart(void) {
    UART(CLEAR_INTERRUPTS) = 3;
    firmware_on_uart();
}

__attribute__((section(".vectors"))) const vector_table vectors = {stack_top,
                                                                   {[RESET] = firmware_reset,
                                                                    [NMI] = on_fault,
                                                                    [HARD_FAULT] = on_fault,
                                                                    [SYSTICK] = firmware_on_timer,
                                                                    [IRQ + RX_IRQ] = on_uart,
                                                                    [IRQ + TX_IRQ] = on_uart}};
