"""Integer arithmetic shared by the stages. Nothing here allocates.

Viper's int has 32 bits on a board and 64 on a PC, and its pointers load without a sign. So a
kernel reads an int16 as `(x ^ 0x8000) - 0x8000`, and `ptr32` only where no value is negative.
Outside kernels, and as their arguments, values stay within 30 bits and a sign: more allocates.
"""

import micropython


@micropython.viper
def clip(x: int, low: int, high: int) -> int:
    return low if x < low else high if x > high else x


@micropython.viper
def follow(mean: int, x: int, bits: int) -> int:
    """Moves `mean` towards `x` by 2^-bits of the way, rounding to nearest."""
    return mean + ((x - mean + (1 << bits >> 1)) >> bits)


@micropython.viper
def byte(x: int, bits: int) -> int:
    """x >> bits, clipped to +-127."""
    x >>= bits
    return -127 if x < -127 else 127 if x > 127 else x


@micropython.viper
def log2(x: int) -> int:
    """256 * log2(x), to within 3; 0 for x below 1."""
    if x < 1:
        return 0
    octaves = 0
    bits = 16
    while bits:
        if x >> (octaves + bits):
            octaves += bits
        bits >>= 1
    fraction = (x << (30 - octaves) >> 22) & 255
    return (octaves << 8) + fraction + (fraction * (256 - fraction) * 89 >> 16)


@micropython.viper
def sqrt(x: int) -> int:
    root = 0
    bit = 16384
    while bit:
        if (root + bit) * (root + bit) <= x:
            root += bit
        bit >>= 1
    return root


@micropython.viper
def dot(values: ptr16, a: int, b: int, count: int) -> int:
    """The dot product of two stretches of one int16 array."""
    total = 0
    count += a
    while a < count:
        total += ((values[a] ^ 0x8000) - 0x8000) * ((values[b] ^ 0x8000) - 0x8000)
        a += 1
        b += 1
    return total


@micropython.viper
def distance(values: ptr16, a: int, b: int, count: int) -> int:
    """The log2 of the squared distance between two stretches of one int16 array."""
    total = 0
    count += a
    while a < count:
        difference = (values[a] ^ 0x8000) - (values[b] ^ 0x8000)
        total += difference * difference
        a += 1
        b += 1
    return int(log2(total))


@micropython.viper
def correlation(product: int, norm_a: int, norm_b: int) -> int:
    """product / (norm_a * norm_b) in 1/1024, truncated towards 0 and clipped to +-1024."""
    size = 4 * (0 - product if product < 0 else product) // (norm_a if norm_a else 1)
    size = 256 * size // (norm_b if norm_b else 1)
    if size > 1024:
        size = 1024
    return 0 - size if product < 0 else size


@micropython.viper
def vertex(before: int, peak: int, after: int) -> int:
    """Where the parabola through three equally spaced values peaks, in quarters from -2 to 2."""
    bend = 2 * peak - before - after
    tilt = 4 * (after - before if after > before else before - after)
    quarters = 0 if bend <= 0 or tilt <= bend else 1 if tilt <= 3 * bend else 2
    return quarters if after > before else 0 - quarters


@micropython.viper
def fill(values: ptr16, count: int, value: int):
    """Sets the first `count` 16-bit words of any buffer."""
    while count:
        count -= 1
        values[count] = value


@micropython.viper
def word(record: ptr32, index: int) -> int:
    """The low 30 bits of a record's 32-bit word; word 0 is its position."""
    return record[index] & 0x3FFFFFFF


@micropython.viper
def set_position(record: ptr32, now: int, age: int):
    """Writes the position `age` quarter ticks before the tick `now` at the start of a record."""
    record[0] = (4 * now - age) & 0x3FFFFFFF
