"""Integer arithmetic shared by the stages."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Number = TypeVar("Number", int, Integers)

# A MicroPython board keeps larger integers on the heap, and C's int32_t gets a bit to spare.
WORD_BITS = 30


def within(values: Number, bits: int = WORD_BITS) -> Number:
    """The values, after checking that they fit a device's word: `bits` and a sign."""
    largest = abs(values) if isinstance(values, int) else np.abs(values).max(initial=0)
    if largest >= 1 << bits:
        raise OverflowError(f"an intermediate of {largest} does not fit {bits} bits")
    return values


def byte(value: int, bits: int) -> int:
    """`value >> bits`, clipped to +-127."""
    value >>= bits
    return -127 if value < -127 else 127 if value > 127 else value


def follow(mean: Number, value: Number, bits: int) -> Number:
    """Move `mean` towards `value` by 2**-bits of the way, rounding to nearest."""
    return mean + ((value - mean + (1 << bits >> 1)) >> bits)


def log2(value: int) -> int:
    """256 * log2(value) to within 4, by a parabola over each octave; 0 below 1."""
    if value < 1:
        return 0
    octaves = within(value).bit_length() - 1
    fraction = (value << 8 >> octaves) & 255
    return 256 * octaves + fraction + (fraction * (256 - fraction) * 89 >> 16)


def distance(a: Integers, b: Integers) -> int:
    """The logarithm of the squared distance."""
    difference = a - b
    return log2(int(difference @ difference))


def correlation(dot: int, norm_a: int, norm_b: int) -> int:
    """`dot / (norm_a * norm_b)` in 1/1024, truncated towards 0 and clipped."""
    quarters = within(4 * abs(dot)) // max(norm_a, 1)
    size = min(within(256 * quarters) // max(norm_b, 1), 1024)
    return -size if dot < 0 else size


def vertex(before: int, peak: int, after: int) -> int:
    """Where the parabola through three equally spaced values peaks, in quarters from -2 to 2."""
    bend, tilt = 2 * peak - before - after, within(4 * abs(after - before))
    if bend <= 0:
        return 0
    quarters = (tilt > bend) + (tilt > within(3 * bend))
    return quarters if after > before else -quarters
