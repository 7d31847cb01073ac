/* Arm's instructions on pairs of 16-bit values. Its own intrinsics cannot rotate an operand. */
#ifndef BW_DSP_H
#define BW_DSP_H

#include "beatwire.h"

/* The first value is in the low half. In memory a pair may lie at any address. */
typedef uint32_t pair;
typedef uint32_t __attribute__((aligned(1), may_alias)) stored_pair;

#define PAIR(first, second) ((pair)(uint16_t)(first) | (pair)(uint16_t)(second) << 16)

static inline pair load(const void *at) { return *(const stored_pair *)at; }
static inline void store(void *at, pair value) { *(stored_pair *)at = value; }

#define BINARY(name, instruction)                                                                  \
    static inline pair name(pair a, pair b) {                                                      \
        pair result;                                                                               \
        __asm__(instruction : "=r"(result) : "r"(a), "r"(b));                                      \
        return result;                                                                             \
    }
#define ACCUMULATING(name, instruction)                                                            \
    static inline int32_t name(int32_t sum, pair a, pair b) {                                      \
        int32_t result;                                                                            \
        __asm__(instruction " %0, %1, %2, %3" : "=r"(result) : "r"(a), "r"(b), "r"(sum));          \
        return result;                                                                             \
    }

BINARY(add, "sadd16 %0, %1, %2")
BINARY(subtract, "ssub16 %0, %1, %2")
/* a plus the signed bytes 0 and 2 of b, or 1 and 3. */
BINARY(add_even_bytes, "sxtab16 %0, %1, %2")
BINARY(add_odd_bytes, "sxtab16 %0, %1, %2, ror #8")
/* The first values of a and b, and their second ones. */
BINARY(firsts, "pkhbt %0, %1, %2, lsl #16")
BINARY(seconds, "pkhtb %0, %2, %1, asr #16")
/* sum + a0 b0 + a1 b1, and sum + a0 b1 + a1 b0. */
ACCUMULATING(add_products, "smlad")
ACCUMULATING(add_crossed_products, "smladx")

static inline pair even_bytes(pair four) {
    pair result;
    __asm__("sxtb16 %0, %1" : "=r"(result) : "r"(four));
    return result;
}

static inline pair odd_bytes(pair four) {
    pair result;
    __asm__("sxtb16 %0, %1, ror #8" : "=r"(result) : "r"(four));
    return result;
}

/* x >> BW_LOWPASS_BITS, clipped to 16 bits. */
static inline int16_t saturate(int32_t x) {
    __asm__("ssat %0, #16, %0, asr %1" : "+r"(x) : "n"(BW_LOWPASS_BITS));
    return (int16_t)x;
}

/* Two values as a pair, each clipped to its half of `low` and of `high`. */
static inline __attribute__((always_inline)) pair clipped(int32_t a, int32_t b, pair low,
                                                          pair high) {
    __asm__("ssat %0, #16, %0\n\tssat %1, #16, %1\n\tpkhbt %0, %0, %1, lsl #16\n\t"
            "ssub16 %1, %0, %2\n\tsel %0, %0, %2\n\tssub16 %1, %0, %3\n\tsel %0, %3, %0"
            : "+&r"(a), "+&r"(b)
            : "r"(low), "r"(high)
            : "cc");
    return (pair)a;
}

#endif
