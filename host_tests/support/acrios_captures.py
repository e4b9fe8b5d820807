"""The captures of the ACRIOS manual, as pairs of "up" or "down" and a message. Also runs on MicroPython."""

with open(__file__[: -len("py")] + "txt") as _file:
    CAPTURES = [(line.split()[0], bytes.fromhex(line.split()[1])) for line in _file if line[0] != "#"]


def captured(start):
    """Return the messages that begin with the given hex."""
    return [message for _, message in CAPTURES if message.startswith(bytes.fromhex(start))]
