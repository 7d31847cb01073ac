/* What a bare-metal board gives the firmware in this folder, and what its interrupts call. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define BOARD_PAGE_BYTES 1024u

extern const char board_name[];

/* Starts the UART at 115200 baud, with interrupts for a byte received and a byte sent. */
void board_start(void);
/* Starts the ADC, and a timer that interrupts `hz` times a second. */
void board_start_sampling(uint32_t hz);

/* None of these three may wait. */
int board_read_byte(void);          /* the next byte, or -1 */
int board_write_byte(uint8_t byte); /* 1 if taken, 0 if the UART is busy */
int16_t board_read_sample(void);    /* or BW_NO_SIGNAL; not needed with -DRECORDED_ADC */

/* For uploaded models, which go between `slots_start` and `slots_end` in memory.ld. */
void board_erase(uint32_t *page);
void board_program(uint32_t *word, uint32_t value);

void firmware_reset(void);
void firmware_on_uart(void);
void firmware_on_timer(void);

/* cpu_sleep returns once an interrupt is due, even between cpu_lock and cpu_unlock. */
#ifdef __riscv
static inline void cpu_lock(void) { __asm__ volatile("csrci mstatus, 8" ::: "memory"); }
static inline void cpu_unlock(void) { __asm__ volatile("csrsi mstatus, 8" ::: "memory"); }
#else
static inline void cpu_lock(void) { __asm__ volatile("cpsid i" ::: "memory"); }
static inline void cpu_unlock(void) { __asm__ volatile("cpsie i" ::: "memory"); }
#endif
static inline void cpu_sleep(void) { __asm__ volatile("wfi" ::: "memory"); }

#endif
