/* BBC micro:bit v1: an nRF51822, a Cortex-M0 at 16 MHz. The UART goes to its USB port.
 * An AD8232 goes to the rings: OUTPUT to 0, LO+ to 1, LO- to 2. */
#include "beatwire.h"
#include "cortex_m.h"

#define CLOCK_START_CRYSTAL REGISTER(0x40000000)
#define UART(offset) REGISTER(0x40002000 + (offset))
#define ADC(offset) REGISTER(0x40007000 + (offset))
#define TIMER(offset) REGISTER(0x40008000 + (offset))
#define FLASH(offset) REGISTER(0x4001e000 + (offset))
#define GPIO_SET REGISTER(0x50000508)
#define GPIO_IN REGISTER(0x50000510)
#define PIN_CONFIG(pin) REGISTER(0x50000700 + 4 * (pin))

enum { START = 0x000, INTERRUPTS = 0x304, ENABLE = 0x500, CONFIG = 0x504 };
enum { START_TX = 0x008, RX_READY = 0x108, TX_READY = 0x11c, TX_PIN = 0x50c, RX_PIN = 0x514 };
enum { RXD = 0x518, TXD = 0x51c, BAUD = 0x524, RESULT = 0x508 };
enum { COMPARED = 0x140, SHORTCUTS = 0x200, BIT_MODE = 0x508, PRESCALER = 0x510, COMPARE = 0x540 };
enum { READY = 0x400, ERASE_PAGE = 0x508, READ_ONLY = 0, WRITABLE = 1, ERASABLE = 2 };
enum { USB_TX = 24, USB_RX = 25, LO_PLUS = 2, LO_MINUS = 1, INPUT = 0, OUTPUT = 3, PULL_DOWN = 4 };
enum { UART_IRQ = 2, TIMER_IRQ = 8 };

const char board_name[] = "microbit";
static int sending;

void board_start(void) {
    CLOCK_START_CRYSTAL = 1;
    GPIO_SET = 1u << USB_TX;
    PIN_CONFIG(USB_TX) = OUTPUT;
    PIN_CONFIG(USB_RX) = INPUT;
    UART(TX_PIN) = USB_TX;
    UART(RX_PIN) = USB_RX;
    UART(BAUD) = 0x01d7e000; /* 115200 */
    UART(ENABLE) = 4;
    UART(INTERRUPTS) = 1u << 2 | 1u << 7; /* RX_READY, TX_READY */
    UART(START) = UART(START_TX) = 1;
    NVIC_ENABLE = 1u << UART_IRQ;
}

void board_start_sampling(uint32_t hz) {
#ifndef RECORDED_ADC
    PIN_CONFIG(LO_PLUS) = PIN_CONFIG(LO_MINUS) = PULL_DOWN;
    /* 10 bits; a third of input 4 against a third of the supply. */
    ADC(CONFIG) = 2u | 2u << 2 | 3u << 5 | 1u << (8 + 4);
    ADC(ENABLE) = 1;
    ADC(START) = 1;
#endif
    TIMER(BIT_MODE) = 3; /* 32 bits */
    TIMER(PRESCALER) = 0;
    TIMER(COMPARE) = (16000000 + hz / 2) / hz;
    TIMER(SHORTCUTS) = 1; /* clear on compare */
    TIMER(INTERRUPTS) = 1u << 16;
    TIMER(START) = 1;
    NVIC_ENABLE = 1u << TIMER_IRQ;
}

int board_read_byte(void) {
    if (!UART(RX_READY)) return -1;
    UART(RX_READY) = 0;
    return (int)(UART(RXD) & 0xff);
}

int board_write_byte(uint8_t byte) {
    if (sending) return 0;
    sending = 1;
    UART(TXD) = byte;
    return 1;
}

#ifndef RECORDED_ADC
/* Takes the conversion that the last call started. */
int16_t board_read_sample(void) {
    int16_t sample = (int16_t)ADC(RESULT);
    ADC(START) = 1;
    return GPIO_IN & (1u << LO_PLUS | 1u << LO_MINUS) ? BW_NO_SIGNAL : sample;
}
#endif

static void change_flash(uint32_t mode, volatile uint32_t *where, uint32_t value) {
    FLASH(CONFIG) = mode;
    *where = value;
    while (!FLASH(READY)) continue;
    FLASH(CONFIG) = READ_ONLY;
}

void board_erase(uint32_t *page) { change_flash(ERASABLE, &FLASH(ERASE_PAGE), (uintptr_t)page); }
void board_program(uint32_t *word, uint32_t value) { change_flash(WRITABLE, word, value); }

static void on_uart(void) {
    if (UART(TX_READY)) {
        UART(TX_READY) = 0;
        sending = 0;
    }
    firmware_on_uart();
}

static void on_timer(void) {
    TIMER(COMPARED) = 0;
    firmware_on_timer();
#ifdef RECORDED_ADC
    on_uart(); /* QEMU 7.2 raises no interrupt for a byte that had to wait for the host */
#endif
}

__attribute__((section(".vectors"))) const vector_table vectors = {stack_top,
                                                                   {[RESET] = firmware_reset,
                                                                    [NMI] = on_fault,
                                                                    [HARD_FAULT] = on_fault,
                                                                    [IRQ + UART_IRQ] = on_uart,
                                                                    [IRQ + TIMER_IRQ] = on_timer}};
