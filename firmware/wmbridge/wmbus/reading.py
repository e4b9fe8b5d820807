"""A decoded telegram, and its JSON."""

from wmbridge.wmbus.address import id_of
from wmbridge.wmbus.media import main_names
from wmbridge.wmbus.values import NULL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from wmbridge.wmbus.message import Message
    from wmbridge.wmbus.models import Model
    from wmbridge.wmbus.plan import Plan

_MEMBER = [',"', "name", '":', "value"]


class Reading:
    """The meter's `id`, `manufacturer` and `media`, and either `fields` or an `error`.

    `fields` maps each name to the JSON text of its value. What the meter marks invalid is left out.
    """

    plan: "Plan | None" = None
    texts: "Sequence[str]" = ()  # of the plan's records
    _alarms = ""
    _listed: "tuple[Sequence[Any], Sequence[str]] | None" = None
    _fields: "dict[str, str] | None" = None

    def __init__(self, message: "Message", model: "Model", error: "str | None" = None) -> None:
        self.id = id_of(message.address)
        self.manufacturer = model.manufacturer
        self.media = model.media
        self.error = error
        self.message = message
        self.model = model
        self.added: list[tuple[str, str, int, int]] = []

    def text(self, name: str) -> str:
        """Return a standard record's value: NULL if it is invalid, and "" if there is no such record."""
        plan = self.plan
        return self.texts[plan.names.index(name)] if plan and name in plan.names else ""

    def add(self, name: str, text: str, at: int = 0, size: int = 0) -> None:
        """Add a field that no standard record holds, with the place of its bytes in the payload."""
        if text is not NULL and not (self.plan and name in self.plan.names):
            self.added.append((name, text, at, size))
            if self._listed:
                self._listed = self._fields = None

    def alarm(self, bits: int, names: str, source: str) -> None:
        """Put the set `bits` into the status. `names` has a comma after each bit's name, lowest first.

        Bits without a name are shown together, in hex after `source`.
        """
        if not bits:
            return
        words = self._alarms.split()
        for place, name in enumerate(names.split(",")):
            if name and bits >> place & 1:
                bits ^= 1 << place
                if name not in words:
                    words.append(name)
        if bits:
            words.append("%s_%02X" % (source, bits))
        self._alarms = " ".join(words)
        self._listed = self._fields = None

    def _columns(self) -> "tuple[Sequence[Any], Sequence[str]]":
        """Return the names and the values, in order. A dict has no order on MicroPython."""
        if self._listed is None:
            names: Sequence[Any] = self.plan.names if self.plan else ()
            texts: Sequence[str] = self.texts
            if self.added or NULL in texts or None in names:
                pairs = [pair for pair in zip(names, texts) if pair[0] and pair[1] is not NULL] + self.added  # type: ignore[operator]
                names, texts = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
            self._listed = names, texts
        return self._listed

    @property
    def fields(self) -> "dict[str, str]":
        if self._fields is None:
            self._fields = {} if self.error else {"status": '"%s"' % self._alarms if self._alarms else '"OK"'}
            self._fields.update(zip(*self._columns()))
        return self._fields

    @property
    def main(self) -> "str | None":
        """The name of the field that this kind of meter is read for, if the telegram has it."""
        fields = self.fields
        for name in main_names(self.model.device_type):
            if name in fields:
                return name
        return None

    def to_json(self, records: bool = False, extra: str = "") -> str:
        """Return the reading as one line. `extra` is ready JSON members, such as `"seq":5`.

        The pieces are joined once: a board pays for each step by which a string grows.
        """
        message = self.message
        names, texts = self._columns()
        members = _MEMBER * len(names)
        for index, name in enumerate(names):
            members[4 * index + 1] = name
            members[4 * index + 3] = texts[index]
        sender, link_id = message.link_address, ""
        if sender is not message.address and sender[2:6] != message.address[2:6]:
            link_id = '","link_id":"' + id_of(sender)
        listed = ',"records":[]' if records else ""
        if records and self.plan:
            listed = self.plan.records_template(message.payload, self.model) % tuple(self.texts)
        pieces = ['{"id":"', self.id, '","manufacturer":"', self.manufacturer, '","media":"', self.media, link_id]
        pieces += ('","error":"' if self.error else '","status":"', self.error or self._alarms or "OK", '"')
        pieces += members
        pieces += (extra and ",", extra, listed, "}")
        return "".join(pieces)
