"""Raspberry Pi Pico 2 W, with the pins of the Pico W. Its file system has 2560 KB."""

from wmbridge.boards import pico_w

TITLE = "Raspberry Pi Pico 2 W"
PORT = "rp2"
SPOOL_BYTES = 1536 * 1024
CHIP = "RP2350"
ARCH = "armv7emsp"
DOWNLOAD = "RPI_PICO2_W"

PINS = pico_w.PINS
RESERVED = pico_w.RESERVED
INPUT_ONLY = ()
STRAPPING = ()
# The RP2350 can also put a UART's data on the pins of its CTS and RTS.
ROUTES = {
    "uart": {
        0: {"tx": (0, 2, 12, 14, 16, 18, 28), "rx": (1, 3, 13, 15, 17, 19)},
        1: {"tx": (4, 6, 8, 10, 20, 22, 26), "rx": (5, 7, 9, 11, 21, 27)},
    },
    "i2c": pico_w.ROUTES["i2c"],
    "spi": pico_w.ROUTES["spi"],
}
DEFAULTS = pico_w.DEFAULTS
