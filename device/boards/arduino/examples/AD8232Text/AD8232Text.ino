// An AD8232 with no host: prints each beat and each rhythm event to the serial monitor.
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

const char *const KINDS[BW_EVENT_COUNT] = {
    "bradycardia", "tachycardia", "pause", "asystole", "bigeminy",   "trigeminy", "couplet",
    "vt",          "vf",          "af",    "flutter",  "unreadable", "lead_off"};

bw_pipeline pipeline;

int16_t readEcg() {
    bool leadOff = digitalRead(LO_PLUS_PIN) || digitalRead(LO_MINUS_PIN);
    return leadOff ? BW_NO_SIGNAL : analogRead(OUTPUT_PIN);
}

void printTime(uint32_t position) {
    Serial.print(position / float(BW_POSITION_HZ));
    Serial.print(F(" s: "));
}

void printBeat(void *, const bw_beat *beat) {
    printTime(beat->position);
    Serial.println("NSVFQ"[beat->label]);
}

void printEvent(void *, const bw_event *event) {
    printTime(event->position);
    Serial.print(KINDS[event->kind]);
    Serial.println(event->active ? F(" starts") : F(" ends"));
}

void setup() {
    pinMode(LO_PLUS_PIN, INPUT);
    pinMode(LO_MINUS_PIN, INPUT);
    Serial.begin(115200);

    const bw_sink sink = {printBeat, printEvent, nullptr, nullptr, nullptr};
    const float hz = beatwire::startSampling(readEcg, 360) / 1000.0f;
    const int status = bw_init(&pipeline, &bw_exported_model, BW_STEP(hz), nullptr, &sink);
    while (status != BW_OK) {
        Serial.println(bw_error_text(status));
        delay(1000);
    }
}

void loop() {
    int16_t sample;
    while (beatwire::nextSample(sample)) bw_push(&pipeline, &sample, 1);
}
