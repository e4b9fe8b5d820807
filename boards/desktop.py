"""A Linux or macOS computer, with radios on serial ports."""

TITLE = "this computer"
PORT = "desktop"
SPOOL_BYTES = 16 * 1024 * 1024
