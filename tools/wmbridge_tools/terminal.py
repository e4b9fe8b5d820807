"""Showing text that came from a file or from the network."""

import sys


def printable(text: str) -> str:
    """Return text that the terminal can encode, with no control character left to steer it."""
    text = "".join(sign if sign.isprintable() else " " if sign.isspace() else "?" for sign in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)
