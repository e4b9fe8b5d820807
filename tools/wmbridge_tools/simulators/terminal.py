"""A simulated module on a pseudo-terminal, served by a thread."""

import contextlib
import os
import select
import shutil
import tempfile
import termios
import threading
import time
import tty
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Generic, Self, TypeVar

from wmbridge_tools.simulators.meters import Transmission
from wmbridge_tools.simulators.module import Module, garbled

M = TypeVar("M", bound=Module)

_TICK_S = 0.1
_BITS_PER_BYTE = 10
_MOST_AHEAD = 400  # frames that `play` queues


class Terminal(Generic[M]):
    """A context manager. `path` is a link that stays the same when the module is unplugged and plugged in again.

    A host that sets another baud rate than the module's is not understood, and reads garbage. With `paced`, each
    frame takes as long as it would on the wire. Change the module only inside `with terminal.locked() as module`.
    """

    def __init__(self, module: M, paced: bool = False, path: str | Path | None = None) -> None:
        self.module = module
        self.paced = paced
        self._folder = None if path else tempfile.mkdtemp(prefix="wmbridge-")
        self.path = str(path or f"{self._folder}/tty")
        self._lock = threading.RLock()
        self._ends: tuple[int, int] | None = None  # the module's and the host's
        self._unsent = b""
        self._due_at = 0.0
        self._running = True
        self._thread = threading.Thread(target=self._serve, name=f"simulated {type(module).__name__}", daemon=True)

    def __enter__(self) -> Self:
        self._wake_reader, self._wake_writer = os.pipe()
        os.set_blocking(self._wake_writer, False)
        self.module.on_frame = self._wake
        self._plug()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._running = False
        self._wake()
        self._thread.join()
        self.module.on_frame = lambda: None
        self._unplug()
        os.close(self._wake_reader)
        os.close(self._wake_writer)
        if self._folder:
            shutil.rmtree(self._folder)

    @contextlib.contextmanager
    def locked(self) -> Iterator[M]:
        with self._lock:
            yield self.module

    @property
    def backlog(self) -> int:
        """How many frames the host has yet to read. Those that are already on the line count as one."""
        with self._lock:
            on_the_line = self._unsent or (self._ends and select.select(self._ends[1:], [], [], 0)[0])
            return len(self.module.frames) + bool(on_the_line)

    def hear(self, telegram: bytes, rssi_dbm: int = -70, mode: str = "T") -> bool:
        """Put a telegram on air, and return whether the module passed it on. Never blocks."""
        with self._lock:
            return self._ends is not None and self.module.hear(telegram, rssi_dbm, mode)

    def play(self, transmissions: Iterable[Transmission], timeout_s: float = 60) -> int:
        """Keep the line full until all are sent, as fast as the host reads or as `paced` allows. Return their number.

        Nothing is dropped: it waits while the module does not listen. Give each module a thread to fill several lines.
        """
        count = 0
        for each in transmissions:
            if len(self.module.frames) > _MOST_AHEAD:
                self.wait_sent(_MOST_AHEAD // 2, timeout_s)
            if not self.module.listens(each.mode):
                self.wait_listening(each.mode, timeout_s)
            count += self.hear(each.telegram, each.rssi_dbm, each.mode)
        self.wait_sent(0, timeout_s)
        return count

    def noise(self, data: bytes) -> None:
        """Send any bytes to the host, between two frames."""
        with self._lock:
            self.module.emit(data)

    def hang(self) -> None:
        """Neither answer nor hear until `restart` or `replug`."""
        self.module.hung = True

    def restart(self, defaults: bool = False) -> None:
        with self._lock:
            self.module.restart(defaults)

    def unplug(self) -> None:
        with self._lock:
            self._unplug()
        self._wake()

    def replug(self) -> None:
        with self._lock:
            self._unplug()
            self.module.restart()
            self._plug()
        self._wake()

    def wait_listening(self, mode: str = "T", timeout_s: float = 60) -> None:
        """Wait until the host has set the module up to hear meters that send in `mode`."""
        module = self.module
        self._wait(lambda: module.settled and module.listens(mode), timeout_s, f"was not set to hear mode {mode}")

    def wait_sent(self, most: int = 0, timeout_s: float = 60) -> None:
        """Wait until the `backlog` is down to `most` frames."""
        self._wait(lambda: self.backlog <= most, timeout_s, "could not send its frames")

    def _wait(self, condition: Callable[[], bool], timeout_s: float, failure: str) -> None:
        deadline = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the {self._thread.name} {failure} within {timeout_s} s")
            time.sleep(0.005)

    def _plug(self) -> None:
        # The host's end stays open here too, or else the terminal would hang up between two users.
        self._ends = own, host = os.openpty()
        tty.setraw(host)
        os.set_blocking(own, False)
        os.symlink(os.ttyname(host), self.path)

    def _unplug(self) -> None:
        if self._ends:
            os.unlink(self.path)
            for end in self._ends:
                os.close(end)
        self._ends, self._unsent = None, b""
        self.module.frames.clear()

    def _wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._wake_writer, b"!")

    def _serve(self) -> None:
        while self._running:
            with self._lock:
                self.module.tick()
                readers, writers, pause_s = [self._wake_reader], [], _TICK_S
                if self._ends:
                    self._exchange(*self._ends)
                    readers.append(self._ends[0])
                    if self._unsent and self._due_at > time.monotonic():
                        pause_s = self._due_at - time.monotonic()
                    elif self._unsent:
                        writers.append(self._ends[0])
            with contextlib.suppress(OSError):  # unplugged meanwhile
                if self._wake_reader in select.select(readers, writers, [], max(pause_s, 0))[0]:
                    os.read(self._wake_reader, 4096)

    def _exchange(self, own: int, host: int) -> None:
        def host_uses(baud: int) -> bool:
            return termios.tcgetattr(host)[5] == getattr(termios, f"B{baud}")

        with contextlib.suppress(BlockingIOError):
            data = os.read(own, 4096)
            if host_uses(self.module.baud):
                self.module.receive(data)
        back_to_back = False
        with contextlib.suppress(BlockingIOError):
            while self._unsent or self.module.frames:
                if not self._unsent:
                    frame, baud = self.module.frames.popleft()
                    self._unsent = frame if host_uses(baud) else garbled(frame)
                    if self.paced:
                        start = self._due_at if back_to_back else time.monotonic()
                        self._due_at = start + len(frame) * _BITS_PER_BYTE / baud
                if self._due_at > time.monotonic():
                    break
                self._unsent = self._unsent[os.write(own, self._unsent) :]
                back_to_back = True
