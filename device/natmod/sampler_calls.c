/* What sampler.py calls. It does what device/micropython/sampler.py does. */
#include "beatwire.h"
#include "runtime.h"

#define RING 512u
#define TICKS_MASK 0x3fffffffu

typedef struct {
    object clock, adc;
    uint32_t period, due, taken, given;
    int16_t ring[RING];
    object lead_off[]; /* up to a null */
} sampler_state;

const size_t sampler_bytes = sizeof(sampler_state);

static uint32_t now_us(const sampler_state *state) {
    return (uint32_t)to_int(call(state->clock, 0, NULL));
}

/* The state, ticks_us, read_u16, the period, a list of the pins' `value`, and its length. */
object sampler_start(size_t count, const object *arguments) {
    sampler_state *state = to_buffer(arguments[0], TO_WRITE).bytes;
    state->clock = arguments[1];
    state->adc = arguments[2];
    state->period = (uint32_t)to_int(arguments[3]);
    count = (size_t)to_int(arguments[5]);
    while (count--) state->lead_off[count] = item(arguments[4], (intptr_t)count);
    state->due = now_us(state) + state->period - state->period / 8;
    return NONE;
}

object sampler_tick(size_t count, const object *arguments) {
    sampler_state *state = to_buffer(arguments[0], TO_WRITE).bytes;
    const object *pin;
    uint32_t late;
    intptr_t sample;
    (void)count;
    if (!state->clock) return NONE;
    late = (now_us(state) - state->due) & TICKS_MASK;
    if (late > TICKS_MASK / 2) return NONE;
    sample = to_int(call(state->adc, 0, NULL)) - 32768;
    if (sample == BW_NO_SIGNAL) sample++;
    for (pin = state->lead_off; *pin; pin++) {
        if (is_true(call(*pin, 0, NULL))) sample = BW_NO_SIGNAL;
    }
    for (; late >= state->period; late -= state->period, state->due += state->period) {
        state->ring[state->taken++ % RING] = BW_NO_SIGNAL;
    }
    state->ring[state->taken++ % RING] = (int16_t)sample;
    state->due += state->period;
    return NONE;
}

object sampler_read(size_t count, const object *arguments) {
    sampler_state *state = to_buffer(arguments[0], TO_WRITE).bytes;
    const uint32_t unread = state->taken - state->given;
    int16_t sample;
    (void)count;
    if (!unread) return NONE;
    sample = state->ring[state->given++ % RING];
    return from_int(unread > RING ? BW_NO_SIGNAL : sample);
}

/* A function with its first argument filled in. Unlike a method, it runs no bytecode. */
object bind(size_t count, const object *arguments) {
    (void)count;
    return new_closure(arguments[0], arguments[1]);
}
