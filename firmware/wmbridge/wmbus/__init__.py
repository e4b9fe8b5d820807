"""The telegram: its layers, security and records."""

import gc

from wmbridge.compat import MICROPYTHON, load

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MISSING_KEY = "missing key: the telegram is encrypted"
WRONG_KEY = "wrong key: the telegram does not decrypt with it"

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
