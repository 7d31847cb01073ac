#include "Beatwire.h"

namespace beatwire {

static int readByte(void *port) { return static_cast<Stream *>(port)->read(); }

static int writeByte(void *user, uint8_t byte) {
    Stream *port = static_cast<Stream *>(user);
    return port->availableForWrite() > 0 && port->write(byte);
}

static int readSample(void *, int16_t *sample) { return nextSample(*sample); }

int Device::begin(Stream &port, Reader read, uint16_t hz) {
    board.user = &port;
    board.read_byte = readByte;
    board.write_byte = writeByte;
    if (!board.name) board.name = "arduino";
    if (read) {
        uint32_t millihertz = startSampling(read, hz);
        board.read_sample = readSample;
        if (!board.rate_millihertz) board.rate_millihertz = millihertz;
    }
    return bw_link_init(&link, &board, bw_model_data, sizeof bw_model_data);
}

} // namespace beatwire
