"""Codecs for the serial and network protocols: bytes in, messages out, no I/O."""
