// beatwire for Arduino: timed sampling, and a device that `beatwire verify` and `monitor` talk to.
// beatwire/beatwire.h is the pipeline itself, for sketches that use the results on the board.
#ifndef BEATWIRE_ARDUINO_H
#define BEATWIRE_ARDUINO_H

#include <Arduino.h>
#ifdef USE_TINYUSB
// Adafruit's nRF52 core links Serial only if this is included somewhere.
#include <Adafruit_TinyUSB.h>
#endif

#include "beatwire/link.h"
#include "beatwire/model_data.h"

#if defined(__AVR__) && RAMEND < 6 * 1024
#error "beatwire needs 6 kB of RAM: a Mega 2560 has enough, an Uno or a Nano has not"
#endif

namespace beatwire {

// Gives one sample, or BW_NO_SIGNAL. On an AVR it is called from an interrupt.
typedef int16_t (*Reader)();

// Calls `read` about `hz` times a second, 100 or more, and returns the exact rate in millihertz.
// An AVR uses Timer1, unless BEATWIRE_NO_TIMER is defined for the whole build. Other boards are
// paced by micros(), so nextSample, keepSampling or Device::poll must be called once a sample.
uint32_t startSampling(Reader read, uint16_t hz);

// Queues a sample if one is due. Call it within long work of your own; with Timer1 it is empty.
void keepSampling();

// Takes the oldest sample, if there is one. Each that was missed comes as BW_NO_SIGNAL.
bool nextSample(int16_t &sample);

class Device {
  public:
    // Without `read` it only analyses samples that a host sends. Returns BW_OK or a bw_error.
    int begin(Stream &port, Reader read = nullptr, uint16_t hz = 360);

    // Call it from loop(). It waits for the port only if that has no availableForWrite.
    // Returns false if it had nothing to do, so the board may sleep until an interrupt.
    bool poll() { return bw_link_poll(&link); }

    // To set before begin: name, counts_per_mv, events_only, limits, and rate_millihertz if the
    // clock has been measured.
    bw_board board = {};

  private:
    static int readByte(void *user);
    static int writeByte(void *user, uint8_t byte);

    bw_link link;
    Stream *port = nullptr;
    bool tellsRoom = false;
    uint8_t piece[16], pieceSize = 0;
};

} // namespace beatwire

#endif
