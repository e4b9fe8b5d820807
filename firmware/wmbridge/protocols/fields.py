"""The bodies of the radio modules' messages, each described once for packing, unpacking and help.

A field takes a value as a program or a command line gives it: 7, "7" and "0x07" are the same. What does not fit
raises ValueError with the field's name and what it takes.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence
    from typing import Any

    Values = dict[str, Any]


class Field:
    """On its own, `size` reserved bytes. A size of 0 takes the rest of the message."""

    secret = False

    def __init__(self, size: int, name: str = "") -> None:
        self.size = size
        self.name = name

    def names(self) -> "list[str]":
        return [self.name] if self.name else []

    def takes(self) -> str:
        return ""

    def encode(self, value: "Any") -> bytes:
        raise NotImplementedError

    def decode(self, data: bytes) -> "Any":
        raise NotImplementedError

    def write(self, values: "Values", old: "bytes | None") -> bytes:
        """Return the field's bytes. Those that `values` does not give come from `old`."""
        if self.name in values:
            return self.encode(values[self.name])
        if old is None and self.name:
            raise ValueError("%s is needed: %s" % (self.name, self.takes()))
        return old or bytes(self.size)

    def read(self, data: bytes, values: "Values") -> None:
        if self.name:
            values[self.name] = self.decode(data)

    def refuse(self) -> ValueError:
        return ValueError("%s must be %s" % (self.name, self.takes()))


class Number(Field):
    """Lowest byte first, and signed if `low` is below 0."""

    def __init__(self, name: str, size: int = 1, low: int = 0, high: "int | None" = None) -> None:
        super().__init__(size, name)
        self._low = low
        self._high = 256**size - 1 if high is None else high

    def takes(self) -> str:
        return "a whole number from %d to %d" % (self._low, self._high)

    def code_of(self, value: "Any") -> int:
        if isinstance(value, str):
            try:
                value = int(value, 16 if value.lower().startswith("0x") else 10)
            except ValueError:
                pass
        if not isinstance(value, int) or not self._low <= value <= self._high:
            raise self.refuse()
        return value

    def value_of(self, code: int) -> "Any":
        return code

    def encode(self, value: "Any") -> bytes:
        return (self.code_of(value) % 256**self.size).to_bytes(self.size, "little")

    def decode(self, data: bytes) -> "Any":
        code = int.from_bytes(data, "little")
        return self.value_of(code - 256**self.size if self._low < 0 and data[-1] & 0x80 else code)


class Choice(Number):
    """`choices` maps codes to values, or lists the values from code `first` on. Text is split at spaces."""

    def __init__(self, name: str, choices: "dict[int, Any] | Sequence[Any]", first: int = 0, size: int = 1) -> None:
        super().__init__(name, size)
        if isinstance(choices, str):
            choices = choices.split()
        self._choices = choices if isinstance(choices, dict) else dict(enumerate(choices, first))

    def takes(self) -> str:
        return "one of " + ", ".join(str(self._choices[code]) for code in sorted(self._choices))

    def code_of(self, value: "Any") -> int:
        word = str(value).lower().replace("-", "_")
        for code, choice in self._choices.items():
            if str(choice).lower().replace("-", "_") == word:
                return code
        raise self.refuse()

    def value_of(self, code: int) -> "Any":
        return self._choices.get(code, "code 0x%02X" % code)


class Switch(Number):
    def takes(self) -> str:
        return "true or false"

    def code_of(self, value: "Any") -> int:
        words = ("false", "true", "0", "1", "off", "on", "no", "yes")
        if str(value).lower() not in words:
            raise self.refuse()
        return words.index(str(value).lower()) % 2

    def value_of(self, code: int) -> bool:
        return code != 0


class Switches(Field):
    """One switch for each bit, from the lowest. A "-" in `names` skips a bit, which is left as it was."""

    def __init__(self, size: int, names: str) -> None:
        super().__init__(size)
        self._bits = [(bit, name) for bit, name in enumerate(names.split()) if name != "-"]

    def names(self) -> "list[str]":
        return [name for _, name in self._bits]

    def takes(self) -> str:
        return "true or false"

    def write(self, values: "Values", old: "bytes | None") -> bytes:
        bits = int.from_bytes(old or b"", "little")
        for bit, name in self._bits:
            if name in values:
                bits = bits & ~(1 << bit) | Switch(name).code_of(values[name]) << bit
        return bits.to_bytes(self.size, "little")

    def read(self, data: bytes, values: "Values") -> None:
        bits = int.from_bytes(data, "little")
        for bit, name in self._bits:
            values[name] = bool(bits >> bit & 1)


class Id(Number):
    """A number that is written in hex digits, as a meter's id is."""

    def __init__(self, name: str) -> None:
        super().__init__(name, 4)

    def takes(self) -> str:
        return "up to 8 hex digits"

    def code_of(self, value: "Any") -> int:
        digits = str(value).lower()
        return super().code_of(digits if digits.startswith("0x") else "0x" + digits)

    def value_of(self, code: int) -> str:
        return "%08x" % code


class Manufacturer(Number):
    def __init__(self) -> None:
        super().__init__("manufacturer", 2)

    def takes(self) -> str:
        return "three letters, or a number up to 0xFFFF"

    def code_of(self, value: "Any") -> int:
        letters = str(value).upper()
        if len(letters) == 3 and all("A" <= letter <= "Z" for letter in letters):
            return sum((ord(letter) - 64) << shift for letter, shift in zip(letters, (10, 5, 0)))
        return super().code_of(value)

    def value_of(self, code: int) -> str:
        places = (code >> 10, code >> 5 & 31, code & 31)
        return "".join(chr(64 + place) for place in places) if all(1 <= n <= 26 for n in places) else "0x%04X" % code


class Octets(Field):
    """Bytes, or their hex digits: `size` of them, or with a size of 0 from `least` to `most`."""

    def __init__(self, name: str, size: int = 0, least: int = 1, most: int = 255) -> None:
        super().__init__(size, name)
        self._least = size or least
        self._most = size or most

    def takes(self) -> str:
        return "%d hex digits" % (2 * self.size) if self.size else "%d to %d bytes in hex" % (self._least, self._most)

    def encode(self, value: "Any") -> bytes:
        if isinstance(value, str):
            digits = "".join(sign for sign in value.lower().replace("0x", "") if sign not in " :-_,")
            try:
                value = bytes.fromhex(digits)
            except ValueError:
                pass
        if not isinstance(value, (bytes, bytearray)) or not self._least <= len(value) <= self._most:
            raise self.refuse()
        return bytes(value)

    def decode(self, data: bytes) -> str:
        return data.hex().upper()


class Key(Octets):
    secret = True

    def __init__(self, name: str) -> None:
        super().__init__(name, 16)


class Telegram(Octets):
    """Given with its L-field, which the modules put in themselves."""

    def __init__(self, least: int) -> None:
        super().__init__("telegram", 0, least, 256)

    def encode(self, value: "Any") -> bytes:
        telegram = super().encode(value)
        if telegram[0] != len(telegram) - 1:
            cause = "the L-field says %d bytes, but %d follow it; give the telegram without link CRCs"
            raise ValueError(cause % (telegram[0], len(telegram) - 1))
        return telegram[1:]


class Text(Field):
    def decode(self, data: bytes) -> str:
        return "".join(chr(code) if 32 <= code < 127 else "?" for code in data.rstrip(b"\0"))


class Version(Field):
    """Lowest part first, or in one byte the major part in the upper half."""

    def decode(self, data: bytes) -> str:
        parts = (data[0] >> 4, data[0] & 15) if self.size == 1 else reversed(list(data))
        return ".".join(str(part) for part in parts)


def refuse_unknown(values: "Values", known: "Iterable[str]") -> None:
    known = list(known)
    for name in values:
        if name not in known:
            raise ValueError('there is no "%s"; known are %s' % (name, ", ".join(known)))


class Layout:
    """Fields in their order. A message may lack the last `optional` of them."""

    def __init__(self, *fields: Field, optional: int = 0) -> None:
        self.fields = fields
        self.size = sum(field.size for field in fields[: len(fields) - optional])

    def names(self) -> "list[str]":
        return [name for field in self.fields for name in field.names()]

    def pack(self, values: "Values", old: "bytes | None" = None, blank_secrets: bool = False) -> bytes:
        """What `values` leaves out is kept from `old`, a message of the same layout, if that is given."""
        refuse_unknown(values, self.names())
        data = b""
        for field in self.fields:
            part = field.write(values, old and old[len(data) : len(data) + field.size])
            data += bytes(len(part)) if blank_secrets and field.secret else part
        return data

    def unpack(self, data: bytes) -> "Values":
        values: Values = {}
        at = 0
        for field in self.fields:
            end = at + field.size if field.size else len(data)
            if end > len(data):
                break
            field.read(data[at:end], values)
            at = end
        return values


NOTHING = Layout()


class Command:
    """`status` says whether the reply opens with a status byte. `once` forbids a second try, which would act twice."""

    def __init__(
        self,
        name: str,
        message: int,
        request: Layout = NOTHING,
        reply: Layout = NOTHING,
        status: bool = True,
        once: bool = False,
    ) -> None:
        self.name = name
        self.message = message
        self.request = request
        self.reply = reply
        self.status = status
        self.once = once


def address_fields() -> "tuple[Number, ...]":
    """Return the eight address bytes of a link header."""
    return Manufacturer(), Id("device_id"), Number("version"), Number("device_type")
