/* QEMU's RISC-V `virt`: an RV32IMAC core with a 16550 UART. It has no ADC, and RAM for flash. */
#include "board.h"

#define TIMER_HZ 10000000u
#define UART(offset) (*(volatile uint8_t *)(0x10000000 + (offset)))
#define ALARM(half) REGISTER(0x02004000 + 4 * (half))
#define TIME(half) REGISTER(0x0200bff8 + 4 * (half))
#define PRIORITY(irq) REGISTER(0x0c000000 + 4 * (irq))
#define ENABLED_IRQS REGISTER(0x0c002000)
#define CLAIMED_IRQ REGISTER(0x0c200004)
#define POWER REGISTER(0x00100000)

enum { DATA, INTERRUPTS, FIFOS, LINE, STATUS = 5, CAUSE = FIFOS, RX_READY = 0x01, TX_EMPTY = 0x20 };
enum { UART_IRQ = 10, TIMER_TRAP = 7, EXTERNAL_TRAP = 11, REBOOT = 0x7777 };
#define INTERRUPT 0x80000000u

const char board_name[] = "riscv-virt";
static uint32_t period;

__asm__(".pushsection .vectors, \"ax\"\n"
        ".globl start\n"
        "start: la sp, stack_top\n"
        "j firmware_reset\n"
        ".popsection");

/* Counts on from the last alarm, unless an emulator that was held up has missed the next too. */
static void set_alarm(void) {
    static uint64_t alarm;
    uint32_t high;
    uint64_t now;
    do now = (uint64_t)(high = TIME(1)) << 32 | TIME(0);
    while (high != TIME(1));
    alarm = (alarm + period > now ? alarm : now) + period;
    ALARM(1) = UINT32_MAX;
    ALARM(0) = (uint32_t)alarm;
    ALARM(1) = (uint32_t)(alarm >> 32);
}

static __attribute__((interrupt("machine"), aligned(4))) void on_trap(void) {
    uint32_t cause;
    __asm__ volatile("csrr %0, mcause" : "=r"(cause));
    if (cause == (INTERRUPT | TIMER_TRAP)) {
        set_alarm();
        firmware_on_timer();
    } else if (cause == (INTERRUPT | EXTERNAL_TRAP)) {
        uint32_t irq = CLAIMED_IRQ;
        /* Reading the cause clears "sent"; it is odd once nothing is pending. */
        while (!(UART(CAUSE) & 1)) firmware_on_uart();
        CLAIMED_IRQ = irq;
    } else {
        POWER = REBOOT;
    }
}

void board_start(void) {
    UART(LINE) = 0x83; /* 8 bits, and the divisor in place of the first two registers */
    UART(DATA) = 3686400 / 16 / 115200;
    UART(INTERRUPTS) = 0;
    UART(LINE) = 0x03;
    UART(FIFOS) = 0xc7; /* on and emptied; interrupt at 14 bytes or after a pause */
    UART(INTERRUPTS) = 3;
    PRIORITY(UART_IRQ) = 1;
    ENABLED_IRQS = 1u << UART_IRQ;
    __asm__ volatile("csrw mtvec, %0\ncsrs mie, %1" ::"r"(on_trap), "r"(1u << EXTERNAL_TRAP));
    cpu_unlock();
}

void board_start_sampling(uint32_t hz) {
    period = (TIMER_HZ + hz / 2) / hz;
    set_alarm();
    __asm__ volatile("csrs mie, %0" ::"r"(1u << TIMER_TRAP) : "memory");
}

int board_read_byte(void) { return UART(STATUS) & RX_READY ? UART(DATA) : -1; }

int board_write_byte(uint8_t byte) {
    if (!(UART(STATUS) & TX_EMPTY)) return 0;
    UART(DATA) = byte;
    return 1;
}

void board_erase(uint32_t *page) {
    unsigned i;
    for (i = 0; i < BOARD_PAGE_BYTES / 4; i++) page[i] = UINT32_MAX;
}

void board_program(uint32_t *word, uint32_t value) { *word = value; }
