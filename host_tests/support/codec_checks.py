"""What the radio codecs' tests need, without pytest, so that they also run on MicroPython."""

# Manufacturer CEN, id 12345678, version 1, water; a volume of 123.529 m3.
TELEGRAM = bytes.fromhex("1444AE0C7856341201077A01000000041389E20100")


def octets(text):
    return bytes.fromhex(text.replace(" ", ""))


def refusal(function, *arguments):
    """Return the message of the ValueError that a call must raise."""
    try:
        function(*arguments)
    except ValueError as error:
        return str(error)
    raise AssertionError("it was accepted")


def with_crc(body):
    """Append IMST's frame check sequence, worked out bit by bit as the specification defines it."""
    crc = 0xFFFF
    for octet in body:
        crc ^= octet
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return body + (crc ^ 0xFFFF).to_bytes(2, "little")


def parse(codec, *pieces):
    """Return the frames in the pieces of a stream that then falls silent."""
    parser = codec.Parser({})
    return [frame for piece in pieces for frame in parser.feed(piece)] + parser.feed(b"")
