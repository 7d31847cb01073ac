"""The numbers of the wire protocol, which docs/protocol.md describes."""

LINK_VERSION = 1

# Requests, from the host. None is 3, so no frame begins like Ctrl-C typed at a console.
LINK_HELLO = 0x10
LINK_REPLAY = 0x11
LINK_TELEMETRY = 0x12
LINK_SAMPLES = 0x13
LINK_STOP = 0x14
LINK_MODEL_BEGIN = 0x15
LINK_MODEL_DATA = 0x16
LINK_MODEL_COMMIT = 0x17
LINK_EXIT = 0x18

# Replies, from the device.
LINK_GREETING = 0x20
LINK_ACK = 0x21
LINK_RESEND = 0x22

# Only on a radio, and passed over by the link itself: the host's count of packets, and an event
# that it may have missed.
LINK_RECEIPT = 0x23
LINK_RECALL = 0x24
LINK_RECEIPT_MASK = 127
LINK_RECEIPT_PACKETS = 6
# Of each kind of event: three episodes.
LINK_KEPT_EDGES = 6

# The frames of a stream, from the device, numbered from 0.
LINK_SIGNAL = 0x30
LINK_BEAT = 0x31
LINK_SHORT_BEAT = 0x32
LINK_EVENT = 0x33
LINK_VITALS = 0x34
LINK_BLOCK = 0x35
LINK_END = 0x36

# What a stream carries besides short beats, events and vitals.
LINK_SEND_SIGNAL = 1
LINK_SEND_DETAIL = 2
LINK_SEND_BLOCKS = 4
LINK_SEND_CHECKS = 8

LINK_MODE_IDLE = 0
LINK_MODE_REPLAY = 1
LINK_MODE_TELEMETRY = 2

LINK_RUNTIME_C = 1
LINK_RUNTIME_MICROPYTHON = 2

# Refusals. The negative ones are the pipeline's own error codes.
LINK_UNSUPPORTED = 1
LINK_BAD_REQUEST = 2
LINK_NO_ADC = 3
LINK_NO_ROOM = 4
LINK_STORAGE_FAILED = 5
LINK_NOT_OVER_THE_AIR = 6

LINK_HEADER_BYTES = 4
LINK_CHECKSUM_BYTES = 4
# Arduino's 64-byte receive ring holds 63.
LINK_SMALL_WINDOW = 63
LINK_SIGNAL_SAMPLES = 32
LINK_NAME_BYTES = 24
# A sampling device repeats its greeting this often, for hosts that only listen.
LINK_GREETING_SAMPLES = 4096
