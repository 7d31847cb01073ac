"""Puts a board's link on a radio as well as on its cable; docs/bluetooth.md gives the rules.

It stands between the link and both, so the link itself knows nothing of radios.
"""

import struct
from binascii import crc32

from micropython import const

_LINK_REPLAY = const(17)
_LINK_TELEMETRY = const(18)
_LINK_MODEL_BEGIN = const(21)
_LINK_MODEL_COMMIT = const(23)
_LINK_EXIT = const(24)
_LINK_GREETING = const(32)
_LINK_ACK = const(33)
_LINK_RECEIPT = const(35)
_LINK_RECALL = const(36)
_LINK_SIGNAL = const(48)
_LINK_BEAT = const(49)
_LINK_EVENT = const(51)
_LINK_MODE_REPLAY = const(1)
_LINK_MODE_TELEMETRY = const(2)
_LINK_NOT_OVER_THE_AIR = const(6)
_LINK_KEPT_EDGES = const(6)
_LINK_RECEIPT_MASK = const(127)
_LINK_RECEIPT_PACKETS = const(6)
_DEFAULT_BRADYCARDIA_BPM = const(60)
_DEFAULT_TACHYCARDIA_BPM = const(100)
_DEFAULT_SUSTAIN_MS = const(10000)
_DEFAULT_PAUSE_MS = const(2000)
_DEFAULT_ASYSTOLE_MS = const(4000)
_DEFAULT_VT_BEATS = const(3)
_DEFAULT_VT_BPM = const(100)

_QUEUE_BYTES = const(2048)
# The signal may fill only this much, so that on a slow radio it cannot crowd out an alarm.
_BULK_BYTES = const(1024)
_LONGEST_FRAME = const(192)
_SHORTEST_FRAME = const(9)
_MOST_INCOMING = const(1024)
_SMALL_PACKET = const(20)
_STALLED_RECEIPTS = const(3)
_EDGE_KIND = const(4)
# In decoded frames.
_MODE_AT = const(30)
_GREETING_LIMITS_AT = const(34)
_START_LIMITS_AT = const(7)


def _decode(frame: bytes) -> bytes:
    plain, at = b"", 0
    while at < len(frame) and frame[at]:
        plain += bytes(frame[at + 1 : at + frame[at]]) + b"\0"
        at += frame[at]
    return plain


def _encode(kind: int, stream: int, body: bytes) -> bytes:
    plain = bytes((kind, stream, 0, 0)) + body
    plain += struct.pack("<I", crc32(plain))
    return b"".join(bytes((len(run) + 1,)) + run for run in plain.split(b"\0"))


def _limits(plain: bytes, at: int) -> bytes:
    if plain[at : at + 2] != b"\0\0":
        return plain[at : at + 14]
    rates = (_DEFAULT_BRADYCARDIA_BPM, _DEFAULT_TACHYCARDIA_BPM)
    times = (_DEFAULT_SUSTAIN_MS, _DEFAULT_PAUSE_MS, _DEFAULT_ASYSTOLE_MS)
    return struct.pack("<7H", *rates, *times, _DEFAULT_VT_BEATS, _DEFAULT_VT_BPM)


class Relay:
    """Takes over the hooks of `board`. The link's frames go to whichever side last spoke.

    If `locked`, the radio may change neither the model nor the limits.
    """

    def __init__(self, board: object, radio: object, locked: bool) -> None:
        self.radio, self.locked, self.calls = radio, locked, radio.calls
        self.cable_read, self.cable_write = board.read, board.write
        self.board_wait, self.board_rest = board.wait, board.rest
        board.read, board.write, board.wait, board.rest = (
            self.read,
            self.write,
            self.wait,
            self.rest,
        )
        self.queue, self.frame = bytearray(_QUEUE_BYTES), bytearray(_LONGEST_FRAME)
        self.view, self.frame_size = memoryview(self.queue), 0
        self.mode = self.tag = 0
        self.limits = _limits(struct.pack("<7H", *(board.limits or [0] * 7)), 0)
        self.edges = []  # of events that the radio's host may lack
        self._hang_up()

    def _hang_up(self) -> None:
        self.partial = self.incoming = b""
        self.sent = self.stalled = 0
        self.received = None  # until the host sends receipts
        self._turn_to(False)

    def _turn_to(self, on_air: bool) -> None:
        self.on_air, self.greeted = on_air, False
        self.tail = self.count = self.told = 0

    def read(self, buffer: bytearray) -> int:
        self.pump()
        if count := min(len(self.incoming), len(buffer)):
            buffer[:count], self.incoming = self.incoming[:count], self.incoming[count:]
        elif (count := self.cable_read(buffer)) and self.on_air:
            self._turn_to(False)
        return count

    def write(self, buffer: bytearray, start: int, count: int) -> int:
        """Only a replay is made to wait; of a live stream, whole frames are dropped."""
        frame = self.frame
        for at in range(start, start + count):
            if buffer[at]:
                frame[self.frame_size] = buffer[at]
                self.frame_size += 1
            elif self.frame_size:
                if self.mode == _LINK_MODE_REPLAY and not self._fits(self.frame_size, _QUEUE_BYTES):
                    return at - start
                self._pass_on(frame, self.frame_size)
                self.frame_size = 0
        return count

    def wait(self) -> None:
        self.pump()
        self.board_wait()

    def rest(self) -> None:
        """The board's rest does not end for the radio, which a replay would feel."""
        self.pump()
        if not (self.on_air and (self.count or self.mode != _LINK_MODE_TELEMETRY)):
            self.board_rest()

    def _fits(self, size: int, room: int) -> bool:
        return self.count + size + 2 <= room

    def _put(self, frame: bytes, size: int, room: int = _QUEUE_BYTES) -> bool:
        if not self._fits(size, room):
            return False
        queue, head = self.queue, self.tail + self.count
        if frame[1] == _LINK_GREETING:
            queue[head % _QUEUE_BYTES] = 0  # parts it from any boot text
            head += 1
        for index in range(size):
            queue[(head + index) % _QUEUE_BYTES] = frame[index]
        queue[(head + size) % _QUEUE_BYTES] = 0
        self.count = head + size + 1 - self.tail
        return True

    def _pass_on(self, frame: bytearray, size: int) -> None:
        kind, is_live = frame[1], self.mode == _LINK_MODE_TELEMETRY
        if kind == _LINK_GREETING:
            plain = _decode(frame[:size])
            if plain[1] != self.tag or plain[_MODE_AT] != _LINK_MODE_TELEMETRY:
                self.edges, self.told, self.greeted = [], 0, False
            self.mode, self.tag = plain[_MODE_AT], plain[1]
            if self.mode == _LINK_MODE_TELEMETRY:
                self.limits = _limits(plain, _GREETING_LIMITS_AT)
            self.greeted |= self._put(frame, size)
        elif kind == _LINK_EVENT and is_live:
            self._keep(_decode(frame[:size])[4:10])
            if not self.on_air:
                self._put(frame, size)
            elif self.greeted and self.told == len(self.edges) - 1:  # none may overtake another
                self.told += self._put(frame, size)
        else:
            is_bulk = is_live and _LINK_SIGNAL <= kind <= _LINK_BEAT
            self._put(frame, size, _BULK_BYTES if is_bulk else _QUEUE_BYTES)

    def _keep(self, edge: bytes) -> None:
        same = [at for at, kept in enumerate(self.edges) if kept[_EDGE_KIND] == edge[_EDGE_KIND]]
        if len(same) == _LINK_KEPT_EDGES:
            del self.edges[same[0]]
            self.told -= same[0] < self.told
        self.edges.append(edge)

    def pump(self) -> None:
        """Moves what can be moved without waiting."""
        radio = self.radio
        while True:
            packet = radio.poll()
            if radio.calls != self.calls:
                self.calls = radio.calls
                self._hang_up()
            if not packet:
                break
            self._hear(packet)
        while self.on_air and self.greeted and self.told < len(self.edges):
            recall = _encode(_LINK_RECALL, self.tag, self.edges[self.told])
            if not self._put(recall, len(recall)):
                break
            self.told += 1
        while self.count and (taken := self._send(min(self.count, _QUEUE_BYTES - self.tail))):
            self.count -= taken
            self.tail = (self.tail + taken) % _QUEUE_BYTES if self.count else 0

    def _send(self, size: int) -> int:
        if not self.on_air:
            return self.cable_write(self.queue, self.tail, size)
        packet = self.radio.packet
        window = _LINK_RECEIPT_PACKETS * (4 if packet <= _SMALL_PACKET else 2)
        if self.received is not None and (self.sent - self.received) & _LINK_RECEIPT_MASK >= window:
            return 0
        size = min(size, packet)
        if not self.radio.send(self.view[self.tail : self.tail + size]):
            return 0
        self.sent = (self.sent + 1) & _LINK_RECEIPT_MASK
        return size

    def _hear(self, packet: bytes) -> None:
        frames = (self.partial + packet).split(b"\0")
        self.partial = frames.pop()[:_MOST_INCOMING]
        for frame in frames:
            is_whole = len(frame) >= _SHORTEST_FRAME and frame[0] > 1
            is_receipt = is_whole and frame[1] == _LINK_RECEIPT
            # A mere receipt does not take the stream back from the cable.
            if not self.on_air and (self.received is None or (is_whole and not is_receipt)):
                self._turn_to(True)
            if is_receipt:
                self._note_receipt(frame[2] & _LINK_RECEIPT_MASK)
            elif is_whole and self._forbids(frame):
                body = _decode(frame)[2:4] + bytes((_LINK_NOT_OVER_THE_AIR,))
                refusal = _encode(_LINK_ACK, self.tag, body)
                self._put(refusal, len(refusal))
            elif is_whole and len(self.incoming) < _MOST_INCOMING:
                self.incoming += frame + b"\0"

    def _note_receipt(self, count: int) -> None:
        self.stalled = self.stalled + 1 if count == self.received != self.sent else 0
        self.received = count
        if self.stalled == _STALLED_RECEIPTS:  # the host's own stack lost some
            self.sent, self.told = count, 0
        elif count == self.sent and not self.count:
            self.edges, self.told = self.edges[self.told :], 0

    def _forbids(self, frame: bytes) -> bool:
        kind = frame[1]
        if self.locked and _LINK_REPLAY <= kind <= _LINK_TELEMETRY:
            return _limits(_decode(frame), _START_LIMITS_AT) != self.limits
        is_model = _LINK_MODEL_BEGIN <= kind <= _LINK_MODEL_COMMIT
        return kind == _LINK_EXIT or (self.locked and is_model)
