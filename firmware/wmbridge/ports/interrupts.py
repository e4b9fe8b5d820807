"""From an interrupt to a task."""

from micropython import RingIO

from wmbridge.ports.stream import Waiter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Flag(Waiter):
    """Like `ThreadSafeFlag`, but with a time-out, and polled in C where that one runs Python at every task switch."""

    def __init__(self) -> None:
        self._pipe = RingIO(1)
        self._byte = bytearray(1)
        super().__init__(self._pipe)

    def set(self, _source: "Any" = None) -> None:
        """Allocates nothing, so it may run in a hard interrupt."""
        self._pipe.write(self._byte)

    def take(self) -> bool:
        """Return whether the flag was set, and clear it."""
        return bool(self._pipe.readinto(self._byte))
