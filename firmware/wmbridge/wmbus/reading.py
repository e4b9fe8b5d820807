"""A decoded telegram, and its JSON."""

from wmbridge.wmbus.address import id_of
from wmbridge.wmbus.values import NULL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from wmbridge.wmbus.message import Message
    from wmbridge.wmbus.models import Model
    from wmbridge.wmbus.plan import Plan


class Reading:
    """The meter's `id`, `manufacturer` and `media`, and either `fields` or an `error`.

    `fields` maps each name to the JSON text of its value. What the meter marks invalid is left out.
    """

    plan: "Plan | None" = None
    texts: "list[str]"  # of the plan's records
    _alarms = ""
    _listed: "list[str] | None" = None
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

    def _members(self) -> "list[str]":
        """Return names and values by turns. Unlike a dict, a list keeps its order on MicroPython."""
        if self.error:
            return []
        if self._listed:
            return self._listed
        members = self._listed = ["status", '"%s"' % self._alarms if self._alarms else '"OK"']
        if self.plan:
            for pair in zip(self.plan.names, self.texts):
                if pair[0] and pair[1] is not NULL:
                    members += pair  # type: ignore[arg-type]
        for entry in self.added:
            members += entry[:2]
        return members

    @property
    def fields(self) -> "dict[str, str]":
        if self._fields is None:
            members = iter(self._members())
            self._fields = dict(zip(members, members))
        return self._fields

    @property
    def main(self) -> "str | None":
        """The name of the field that this kind of meter is read for, if the telegram has it."""
        fields = self.fields
        for name in self.model.main_names:
            if name in fields:
                return name
        return None

    def to_json(self, records: bool = False, extra: str = "") -> str:
        """Return the reading as one line. `extra` is ready JSON members, such as `"seq":5`."""
        message = self.message
        members = self._members()
        if self.error:
            members = ["error", '"%s"' % self.error]
        sender = message.link_address
        if sender is not message.address and sender[2:6] != message.address[2:6]:
            members = ["link_id", '"%s"' % id_of(sender)] + members
        listed = ""
        if records and self.plan:
            listed = self.plan.records_template(message.payload, self.model) % tuple(self.texts)
        elif records:
            listed = ',"records":[]'
        template = '{"id":"%s","manufacturer":"%s","media":"%s"' + ',"%s":%s' * (len(members) >> 1) + "%s%s%s}"
        return template % tuple([self.id, self.manufacturer, self.media] + members + [extra and ",", extra, listed])
