"""Diehl's shift register for runtimes without viper. Each bit is the sum of those 2, 3, 12 and 32 places back."""


def descramble(data: bytes, seed: bytes) -> bytes:
    """Squaring the polynomial shows that twice those distances hold too, so each step can yield ever more bits."""
    stream, known, wanted, scale = int.from_bytes(seed, "big"), 32, 32 + 8 * len(data), 1
    while known < wanted:
        if known >= 64 * scale:
            scale *= 2
        sums = stream ^ stream >> scale ^ stream >> 10 * scale ^ stream >> 30 * scale
        stream = stream << 2 * scale | sums & (1 << 2 * scale) - 1
        known += 2 * scale
    return (int.from_bytes(data, "big") ^ stream >> known - wanted).to_bytes(4 + len(data), "big")[4:]
