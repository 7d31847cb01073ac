/* What all Cortex-M boards share. */
#ifndef CORTEX_M_H
#define CORTEX_M_H

#include "board.h"

#define NVIC_ENABLE REGISTER(0xe000e100)
#define RESET_CONTROL REGISTER(0xe000ed0c)
#define REQUEST_RESET 0x05fa0004u

/* Places in the vector table, after the initial stack pointer. */
enum { RESET, NMI, HARD_FAULT, SYSTICK = 14, IRQ };

typedef struct {
    const void *stack_top;
    void (*handlers[IRQ + 32])(void);
} vector_table;

extern const char stack_top[];

/* The host sees the reset, and reports the gap. */
static inline void on_fault(void) {
    for (;;) RESET_CONTROL = REQUEST_RESET;
}

#endif
