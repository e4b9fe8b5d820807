"""Waiting for a file or socket with a time-out, on CPython's asyncio. The twin of `waiter_micropython`."""

import asyncio
from typing import Any


class Waiter:
    """Lets one task at a time wait until `source` can be read, or written if `writing`."""

    def __init__(self, source: Any, writing: bool = False) -> None:
        self._descriptor = source.fileno()
        self._writing = writing
        self._woken: asyncio.Future[bool] | None = None

    @staticmethod
    def deadline(timeout_ms: int | None) -> Any:
        return None if timeout_ms is None else asyncio.get_running_loop().time() + timeout_ms / 1000

    async def wait(self, deadline: Any = None) -> bool:
        """Return False once the deadline has passed, or True if woken before."""
        loop = asyncio.get_running_loop()
        (loop.add_writer if self._writing else loop.add_reader)(self._descriptor, self.wake)
        woken = self._woken = loop.create_future()
        alarm = None if deadline is None else loop.call_at(deadline, self.wake, False)
        try:
            return await woken
        finally:
            self.wake()
            if alarm:
                alarm.cancel()

    def wake(self, in_time: bool = True) -> None:
        """End the wait, if there is one. Call this before closing the source."""
        woken, self._woken = self._woken, None
        if woken and not (loop := woken.get_loop()).is_closed():
            (loop.remove_writer if self._writing else loop.remove_reader)(self._descriptor)
            if not woken.done():
                woken.set_result(in_time)
