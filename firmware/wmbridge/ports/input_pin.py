"""A pin whose falling edges a task can wait for."""

from machine import Pin

from wmbridge.ports.interrupts import Flag

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class InputPin:
    """Pulled up, so that a module that is missing asks for nothing."""

    def __init__(self, number: int, **irq_options: "Any") -> None:
        self._pin = Pin(number, Pin.IN, Pin.PULL_UP)
        self._fallen = Flag()
        self._pin.irq(self._fallen.set, Pin.IRQ_FALLING, **irq_options)

    def value(self) -> int:
        return self._pin.value()

    async def wait_fall(self, timeout_ms: "int | None" = None) -> bool:
        await self._fallen.wait(self._fallen.deadline(timeout_ms))
        return self._fallen.take()

    def close(self) -> None:
        self._pin.irq(None)
        self._fallen.wake()
