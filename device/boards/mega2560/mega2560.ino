// The Arduino library on QEMU's Mega 2560, which has no ADC: the timer's interrupt reads a
// recording from flash. For a real board, see the library's examples.
#include <Beatwire.h>

#include "recording.h"

// The recording follows the program, because QEMU 7.2 reads data only from the first 64 kB.
extern const char RECORDING[] asm("__data_load_end");

beatwire::Device device;
recording_header recording;

int16_t readRecording() {
    static uint16_t next;
    if (next == recording.count) next = 0;
    return pgm_read_word(RECORDING + sizeof recording + 2 * next++);
}

void setup() {
    memcpy_P(&recording, RECORDING, sizeof recording);
    device.board.name = "mega2560";
    device.board.rate_millihertz = recording.rate_millihertz;
    device.board.counts_per_mv = recording.counts_per_mv;
    device.board.events_only = recording.events_only;
    Serial.begin(115200);
    device.begin(Serial, recording.count ? readRecording : nullptr, recording.timer_hz);
}

// QEMU 7.2 delivers an interrupt that came while they were off only at the next RETI.
__attribute__((naked, noinline)) void deliverInterrupts() { asm volatile("reti"); }

void loop() {
    device.poll();
    deliverInterrupts();
}
