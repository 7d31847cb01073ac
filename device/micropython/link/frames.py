"""Frames on a byte stream: COBS round a header, a body and a CRC-32. Nothing here allocates."""

from array import array
from time import ticks_diff, ticks_ms

import micropython
from micropython import const

_LINK_GREETING = const(32)
_LINK_HEADER_BYTES = const(4)
_LINK_CHECKSUM_BYTES = const(4)
_OUTBOX_BYTES = const(512)
_OUTBOX_MASK = const(_OUTBOX_BYTES - 1)
# The opening zero, the first COBS code and the closing zero.
_FRAMING_BYTES = const(3)
_LONGEST_GROUP = const(255)
_CTRL_C = const(3)
_RETURN = const(13)
_NO_KEYS = const(0xFFFF)

# An inbox's state.
_AT = const(0)
_END = const(1)
_SIZE = const(2)
_RUN = const(3)
_OWES_ZERO = const(4)

DAMAGED = const(-1)


def _nibble_table() -> array:
    table = array("I", range(16))
    for index in range(16):
        for _ in range(4):
            table[index] = table[index] >> 1 ^ (0xEDB88320 if table[index] & 1 else 0)
    return table


_NIBBLES = _nibble_table()


@micropython.viper
def crc32(total: ptr32, data: ptr8, start: int, end: int):
    """Continues zlib's CRC-32 in the first word of `total`, which is too wide for a small int."""
    table = ptr32(_NIBBLES)
    ones = (uint(0xFFFF) << 16) | uint(0xFFFF)
    crc = (uint(total[0]) & ones) ^ ones
    while start < end:
        crc ^= uint(data[start])
        crc = (crc >> 4) ^ (uint(table[int(crc) & 15]) & ones)
        crc = (crc >> 4) ^ (uint(table[int(crc) & 15]) & ones)
        start += 1
    total[0] = int(crc ^ ones)


@micropython.viper
def copy(target: ptr8, to: int, source: ptr8, span: int):
    """Copies forwards; `span` is start << 16 | end, as viper takes only four arguments."""
    start = span >> 16
    end = span & 0xFFFF
    while start < end:
        target[to] = source[start]
        to += 1
        start += 1


class Inbox:
    """Reads frames from `read(buffer)`, which gives how many bytes it put there."""

    def __init__(self, read: object, frame_bytes: int) -> None:
        self.read = read
        self.frame = bytearray(frame_bytes)
        self.chunk = bytearray(frame_bytes // 2)
        self.state = array("H", bytes(10))
        self.checksum = bytearray(4)
        self.keys = self.heard_ms = 0

    def poll(self, pause_ms: int) -> int:
        """The size of the checked header and body in `frame`, 0, DAMAGED, or None if idle."""
        state = self.state
        if state[_AT] == state[_END]:
            state[_AT] = 0
            state[_END] = count = self.read(self.chunk) or 0
            if not count:
                paused = ticks_diff(ticks_ms(), self.heard_ms) > pause_ms
                # A person pauses between two presses.
                if paused and self.keys != _CTRL_C and not self.holds_ctrl_c():
                    self.keys = 0
                return None
            self.heard_ms = ticks_ms()
            self._note_keys(0)
        size = self._decode()
        if size > 0:
            self.keys = 0
            self._note_keys(state[_AT])
        return size

    def _note_keys(self, start: int) -> None:
        for at in range(start, min(start + 3, self.state[_END])):
            key = self.chunk[at] or 255
            if self.keys == _CTRL_C and key == _RETURN:
                self.keys = 0
            self.keys = _NO_KEYS if self.keys > 255 else self.keys << 8 | key

    def holds_ctrl_c(self) -> bool:
        """Whether all since a good frame or a pause is Ctrl-C twice, or Return and Ctrl-C."""
        return self.keys == _CTRL_C << 8 | _CTRL_C or self.keys == _RETURN << 8 | _CTRL_C

    @micropython.viper
    def _decode(self) -> int:
        state = ptr16(self.state)
        chunk = ptr8(self.chunk)
        frame = ptr8(self.frame)
        capacity = int(len(self.frame))
        at = state[_AT]
        end = state[_END]
        size = state[_SIZE]
        run = state[_RUN]
        owes_zero = state[_OWES_ZERO]
        byte = 1
        while at < end:
            byte = chunk[at]
            at += 1
            if byte == 0:
                break
            value = byte
            if run:
                run -= 1
            else:
                run = byte - 1
                value = 0 if owes_zero else -1
                owes_zero = 0 if byte == _LONGEST_GROUP else 1
                if value:
                    continue
            if size < capacity:
                frame[size] = value
                size += 1
            else:
                size = capacity + 1
        state[_AT] = at
        if byte:
            state[_SIZE] = size
            state[_RUN] = run
            state[_OWES_ZERO] = owes_zero
            return 0
        state[_SIZE] = 0
        state[_RUN] = 0
        state[_OWES_ZERO] = 0
        if size == 0:
            return 0
        if run or size > capacity or size < _LINK_HEADER_BYTES + _LINK_CHECKSUM_BYTES:
            return DAMAGED
        size -= _LINK_CHECKSUM_BYTES
        ptr32(self.checksum)[0] = 0
        crc32(self.checksum, self.frame, 0, size)
        checksum = ptr8(self.checksum)
        for index in range(_LINK_CHECKSUM_BYTES):
            if checksum[index] != frame[size + index]:
                return DAMAGED
        return size


class Outbox:
    """Queues frames for `write(buffer, start, count)`, which gives how many bytes it took."""

    def __init__(self, write: object) -> None:
        self.write = write
        self.data = bytearray(_OUTBOX_BYTES)
        self.checksum = bytearray(4)
        self.tail = 0
        self.count = 0

    def drain(self) -> bool:
        """Writes what the port will take, and says whether that was all."""
        while self.count:
            taken = self.write(self.data, self.tail, min(self.count, _OUTBOX_BYTES - self.tail))
            if not taken:
                return False
            self.tail = (self.tail + taken) & _OUTBOX_MASK
            self.count -= taken
        return True

    @micropython.viper
    def put(self, content: object, size: int) -> bool:
        """Queues a header and body of at most 249 bytes, whole or not at all."""
        total = size + _LINK_CHECKSUM_BYTES
        if int(self.count) + _FRAMING_BYTES + total > _OUTBOX_BYTES:
            return False
        ptr32(self.checksum)[0] = 0
        crc32(self.checksum, content, 0, size)
        checksum = ptr8(self.checksum)
        frame = ptr8(content)
        data = ptr8(self.data)
        head = int(self.tail) + int(self.count)
        if frame[0] == _LINK_GREETING:
            data[head & _OUTBOX_MASK] = 0  # parts it from any boot text
            head += 1
        code = head
        head += 1
        for index in range(total):
            byte = frame[index] if index < size else checksum[index - size]
            if byte:
                data[head & _OUTBOX_MASK] = byte
            else:
                data[code & _OUTBOX_MASK] = head - code
                code = head
            head += 1
        data[code & _OUTBOX_MASK] = head - code
        data[head & _OUTBOX_MASK] = 0
        self.count = head + 1 - int(self.tail)
        return True
