"""The few names that CPython and MicroPython spell differently. Imports nothing that a codec may not."""

import gc
import sys

TYPE_CHECKING = False
MICROPYTHON = sys.implementation.name == "micropython"
WORD_BYTES = 8 if sys.maxsize >> 32 else 4

if TYPE_CHECKING:
    from typing import Any


def const(value: "Any") -> "Any":
    """Mark a constant. MicroPython's compiler inlines it and never makes this call."""
    return value


def tidy_heap() -> int:
    """Collect garbage now, and from now on before the heap is full. Return the bytes free, or plenty on CPython.

    The heap is never compacted. If it were left to fill, waiting telegrams would lie all over it, and no long
    stretch would remain. This way the top of it stays in one piece.
    """
    if not MICROPYTHON:
        return sys.maxsize
    gc.collect()
    free_bytes = gc.mem_free()  # type: ignore[attr-defined]
    gc.threshold(max(free_bytes * 3 // 4 - 1024 * WORD_BYTES, 4096))  # type: ignore[attr-defined]
    return free_bytes


def load(module: str) -> "Any":
    """Import a module by its dotted name, for parts that only some configurations need."""
    if module not in sys.modules:
        tidy_heap()  # code that stays should not lie between holes
        __import__(module)
    return sys.modules[module]


def unload(module: str) -> None:
    """Give back the RAM of a module that has done its work. It can be imported again."""
    if MICROPYTHON and module in sys.modules:
        del sys.modules[module]
        parent, _, name = module.rpartition(".")
        delattr(sys.modules[parent], name)
