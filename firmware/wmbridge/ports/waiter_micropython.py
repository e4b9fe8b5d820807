"""Waiting for a file or socket with a time-out, on MicroPython's asyncio.

`wait_for` would cost a new task for each read. Here the waiting task goes into asyncio's poller as usual, and one
alarm task, made once, goes into its timer queue; the alarm is taken out again unrun unless the time is up. This is
the only file that touches asyncio's inner queues.
"""

import select
import time
from asyncio import core  # type: ignore[attr-defined]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Waiter:
    """Lets one task at a time wait until `source` can be read, or written if `writing`."""

    def __init__(self, source: "Any", writing: bool = False) -> None:
        self._source = source
        self._side = int(writing)
        self._task: Any = None
        self._alarm: Any = None
        self._armed = False

    @staticmethod
    def deadline(timeout_ms: "int | None") -> "Any":
        return None if timeout_ms is None else time.ticks_add(time.ticks_ms(), timeout_ms)  # type: ignore[attr-defined]

    def wait(self, deadline: "Any" = None) -> "Any":
        """Await this for False once the deadline has passed, or True if woken before."""
        core._io_queue._enqueue(self._source, self._side)
        self._task = core.cur_task
        self._task.data = self  # cancelling the task now calls our `remove`
        if deadline is None:
            yield
            return True
        if self._alarm is None:
            self._alarm = core.Task(self._ring(), core.__dict__)
        core._task_queue.push(self._alarm, deadline)
        self._armed = True
        try:
            yield
            return self._armed
        finally:
            if self._armed:
                core._task_queue.remove(self._alarm)

    def _ring(self) -> "Any":
        while True:
            self._armed = False
            self.wake()
            yield

    def wake(self) -> None:
        """End the wait, if there is one. Call this before closing the source."""
        task = self._task
        if task is not None and task.data is self:
            self.remove(task)
            core._task_queue.push(task)

    def remove(self, task: "Any") -> None:
        """Take the task out of the poller. asyncio's own method would strand a task that waits the other way."""
        queue = core._io_queue
        tasks = queue.map.get(id(self._source))
        if tasks is None:  # the loop has been replaced
            return
        tasks[self._side] = None
        if tasks[1 - self._side] is None:
            queue._dequeue(self._source)
        else:
            queue.poller.modify(self._source, select.POLLIN if self._side else select.POLLOUT)
