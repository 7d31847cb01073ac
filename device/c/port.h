/* What differs between processors and compilers. None of it changes a result. */
#ifndef BW_PORT_H
#define BW_PORT_H

#include <stdint.h>

/* BW_ROM keeps a constant in flash, and BW_READ reads one of its elements. Only the AVR needs
 * them: its flash is another address space, and plain constants are copied to RAM. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define BW_ROM PROGMEM
#define BW_READ(x)                                                                                 \
    (sizeof(x) == 1   ? (__typeof__(x))pgm_read_byte(&(x))                                         \
     : sizeof(x) == 2 ? (__typeof__(x))pgm_read_word(&(x))                                         \
                      : (__typeof__(x))pgm_read_dword(&(x)))
#else
#define BW_ROM
#define BW_READ(x) (x)
#endif

/* Two 16-bit products an instruction, on Cortex-M4, M7 and M33. -DBW_DSP=0 turns it off. */
#ifndef BW_DSP
#if defined(__GNUC__) && defined(__ARM_FEATURE_SIMD32) && defined(__ARM_FEATURE_UNALIGNED) &&      \
    defined(__ARM_FEATURE_IDIV) && defined(__ARMEL__)
#define BW_DSP 1
#else
#define BW_DSP 0
#endif
#endif

/* BW_APART keeps a function out of its callers, so that its stack is given back and its loops get
 * all the registers. BW_RARE asks for small code rather than fast. */
#ifdef __GNUC__
#define BW_APART __attribute__((noinline))
#define BW_RARE __attribute__((cold))
#define BW_SELDOM(condition) __builtin_expect(condition, 0)
#else
#define BW_APART
#define BW_RARE
#define BW_SELDOM(condition) (condition)
#endif

/* Before a loop of at most 24 rounds. */
#if defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 8)
#define BW_UNROLL _Pragma("GCC unroll 24")
#else
#define BW_UNROLL
#endif

#endif
