#include "Beatwire.h"

namespace beatwire {

static Reader reader;

// A power of two. The counters are single bytes, so they are read whole, and wrap freely.
const uint8_t QUEUE_SIZE = 128;
static volatile int16_t queue[QUEUE_SIZE];
static volatile uint8_t put, taken;

// Samples that were missed, or found no room, are owed as BW_NO_SIGNAL, so that time stays true.
static void takeSample(uint32_t missed) {
    static uint32_t owed;
    int16_t sample = reader();
    for (owed += missed + 1; owed && uint8_t(put - taken) < QUEUE_SIZE; owed--) {
        queue[put % QUEUE_SIZE] = owed == 1 ? sample : BW_NO_SIGNAL;
        put = put + 1;
    }
}

// The rate of `clock` over `ticks`, without overflow.
static uint32_t millihertz(uint32_t clock, uint32_t ticks) {
    return clock / ticks * 1000 + clock % ticks * 1000 / ticks;
}

#if defined(__AVR__) && defined(TIMSK1) && !defined(BEATWIRE_NO_TIMER)

uint32_t startSampling(Reader read, uint16_t hz) {
    const uint32_t clock = F_CPU / 8, ticks = (clock + hz / 2) / hz;
    reader = read;
    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | _BV(CS11); // clear on compare, at an eighth of the clock
    OCR1A = ticks - 1;
    TCNT1 = 0;
    TIMSK1 = _BV(OCIE1A);
    return millihertz(clock, ticks);
}

ISR(TIMER1_COMPA_vect) { takeSample(0); }

void keepSampling() {}

#else

static uint32_t period, last;

uint32_t startSampling(Reader read, uint16_t hz) {
    reader = read;
    period = (1000000ul + hz / 2) / hz;
    last = micros();
    return millihertz(1000000ul, period);
}

void keepSampling() {
    const uint32_t waited = micros() - last;
    if (!reader || waited < period) return;
    const uint32_t due = waited < 2 * period ? 1 : waited / period;
    last += due * period;
    takeSample(due - 1);
}

#endif

bool nextSample(int16_t &sample) {
    keepSampling();
    if (taken == put) return false;
    sample = queue[taken % QUEUE_SIZE];
    taken = taken + 1;
    return true;
}

} // namespace beatwire
