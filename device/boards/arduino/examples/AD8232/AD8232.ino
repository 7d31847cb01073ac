// An AD8232 as a beatwire device. Its output is binary: instead of the serial monitor, use
//
//     beatwire verify --target PORT
//     beatwire monitor PORT
//
// With electrodes on a person, run everything from batteries, the computer too.
#include <Beatwire.h>

// The AD8232's other pins go to 3.3 V and GND.
#if defined(CONFIG_IDF_TARGET_ESP32) // GPIO 6 to 11 are its flash
const int OUTPUT_PIN = 34, LO_PLUS_PIN = 32, LO_MINUS_PIN = 33;
#elif defined(ESP32) || defined(ESP8266) // and 11 or both are on some of its relatives
const int OUTPUT_PIN = A0, LO_PLUS_PIN = 4, LO_MINUS_PIN = 5;
#else
const int OUTPUT_PIN = A0, LO_PLUS_PIN = 10, LO_MINUS_PIN = 11;
#endif

beatwire::Device device;

int16_t readEcg() {
    bool leadOff = digitalRead(LO_PLUS_PIN) || digitalRead(LO_MINUS_PIN);
    return leadOff ? BW_NO_SIGNAL : analogRead(OUTPUT_PIN);
}

void setup() {
    pinMode(LO_PLUS_PIN, INPUT);
    pinMode(LO_MINUS_PIN, INPUT);
    Serial.begin(115200);
    device.begin(Serial, readEcg, 360);
}

void loop() { device.poll(); }
