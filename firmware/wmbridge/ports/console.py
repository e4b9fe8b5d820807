"""Standard input and output as a stream."""

import select
import sys

from wmbridge.compat import MICROPYTHON
from wmbridge.ports.stream import Stream

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class _Keyboard:
    """Standard input, which blocks until a buffer is full, as a file that does not."""

    def __init__(self, file: "Any") -> None:
        self._file = file
        self._poller = select.poll()
        self._poller.register(file, select.POLLIN)

    def readinto(self, buffer: memoryview) -> "int | None":
        count = 0
        while count < len(buffer) and self._poller.poll(0):
            if not self._file.readinto(buffer[count : count + 1]):
                return count
            count += 1
        return count or None

    def close(self) -> None:
        pass  # the prompt still needs it


class Console(Stream):
    def __init__(self, file: "Any") -> None:
        super().__init__(_Keyboard(file), file)

    async def write(self, data: bytes) -> None:
        if MICROPYTHON:
            sys.stdout.write(data)  # type: ignore[arg-type]
        else:
            sys.stdout.flush()
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
