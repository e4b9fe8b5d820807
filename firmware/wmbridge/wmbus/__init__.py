"""The telegram: its layers, security and records."""

import gc
import sys

from wmbridge.compat import MICROPYTHON, load, unload

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MISSING_KEY = "missing key: the telegram is encrypted"
WRONG_KEY = "wrong key: the telegram does not decrypt with it"
OUT_OF_MEMORY = "out of memory"

_parts: "dict[str, Any]" = {}


class DecodeError(Exception):
    """Why a telegram gives no reading. The text starts with the kind of fault, and needs no escaping in JSON.

    A fault among the records has a second argument: the bits of evidence that those before it gave.
    """


def tidy(records_done: int) -> None:
    """Collect garbage after every tenth record of a new layout, or the records would lie all over a board's heap."""
    if MICROPYTHON and records_done % 10 == 9:
        gc.collect()


def part(name: str) -> "Any":
    """Return a module that only some meters need. An `import` statement would cost a board too much each time."""
    if name not in _parts:
        _parts[name] = load("wmbridge.wmbus." + name)
    return _parts[name]


def release_planning() -> None:
    """Give back the RAM of all that only works out new layouts."""
    if MICROPYTHON and "wmbridge.wmbus.naming" in sys.modules:
        names = ["planning", "naming"]
        if "wmbridge.wmbus.series" not in sys.modules:  # which holds on to these
            names += ("records", "vif", "vif_extensions", "vif_qualifiers")
        for name in names:
            _parts.pop(name, None)
            unload("wmbridge.wmbus." + name)
