"""A record layout, worked out once so that the next telegram of its kind takes one comparison and one `unpack`.

A plan holds no values. It fits any payload of the same length whose bytes outside the values are the same.
"""

import struct

from wmbridge.wmbus import part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from wmbridge.wmbus.models import Model


class Plan:
    """`planning.make_plan` fills it in."""

    length: int  # of the payload
    mask: int  # the payload's bytes outside the values, as one number
    fixed: int  # and what they are
    format: str  # for `struct`
    converters: "tuple[Any, ...]"
    arguments: "tuple[Any, ...]"
    names: "tuple[str | None, ...]"
    end: int  # of the records
    evidence: int  # see `records.split`
    size: int  # bytes of heap on a 32-bit board, near enough to bound the cache
    alarms: "tuple[Any, ...]" = ()  # for each record that feeds the status, its index and its `Record.alarms`
    tail_at = 0  # where manufacturer data begins
    layout = b""  # all the headers in a row: what a compact frame's signature stands for
    runs = None
    template = ""

    def read(self, payload: bytes) -> "list[str]":
        """Return the JSON text of each record's value."""
        raws = struct.unpack_from(self.format, payload)
        texts = [convert(raw, argument) for convert, raw, argument in zip(self.converters, raws, self.arguments)]
        if self.runs:
            part("series").add_up(self.runs, payload, texts)
        return texts

    def records_template(self, payload: bytes, model: "Model") -> str:
        """Return the `records` member with a %s for each value. It is made on first use, as few boards want it."""
        if not self.template:
            self.template = part("planning").records_template(payload, model)
            self.size += len(self.template)
        return self.template
