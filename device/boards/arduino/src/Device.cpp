#include "Beatwire.h"

namespace beatwire {

int Device::readByte(void *user) {
    keepSampling();
    return static_cast<Device *>(user)->port->read();
}

// A core that does not implement availableForWrite always says 0, and its writes wait. They go
// in short pieces then: whole USB packets, and never as long as a sample lasts at 115200 baud.
int Device::writeByte(void *user, uint8_t byte) {
    Device &device = *static_cast<Device *>(user);
    const bool hasRoom = device.port->availableForWrite() > 0;
    keepSampling();
    if (hasRoom && !device.pieceSize) device.tellsRoom = true;
    if (device.tellsRoom) return hasRoom && device.port->write(byte);
    device.piece[device.pieceSize++] = byte;
    if (!byte || device.pieceSize == sizeof device.piece) {
        device.port->write(device.piece, device.pieceSize);
        device.pieceSize = 0;
    }
    return 1;
}

static int readSample(void *, int16_t *sample) { return nextSample(*sample); }

int Device::begin(Stream &port, Reader read, uint16_t hz) {
    this->port = &port;
    board.user = this;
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
