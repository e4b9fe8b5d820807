"""Telegrams for the simulated modules: from a building of meters whose values rise, or from a file."""

import json
import random
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

from wmbridge_tools import UserError

_MANUFACTURER = struct.pack(
    "<H", sum((ord(letter) - 64) << shift for letter, shift in zip("SIM", (10, 5, 0), strict=True))
)
_LANSEN = b"\x33\x30"
_VERIFY = b"\x2f\x2f"


@dataclass(frozen=True)
class _Kind:
    name: str
    device_type: int
    main: str  # the field of its reading
    record: str  # DIF and VIF of its 32-bit counter, in hex
    exponent: int  # from the counter to the field's unit
    others: tuple[tuple[str, int, int], ...] = ()  # 16-bit records: DIF and VIF, lowest and highest value


_KINDS = (
    _Kind("Water", 0x07, "total_m3", "0413", -3, (("023B", 0, 900),)),
    _Kind("Heat", 0x04, "total_energy_consumption_kwh", "0406", 0, (("025A", 550, 700), ("025E", 300, 450))),
    _Kind("Gas", 0x03, "total_m3", "0414", -2),
    _Kind("Power", 0x02, "total_energy_consumption_kwh", "0403", -3, (("022B", 80, 4000),)),
    _Kind("Radiator", 0x08, "current_consumption_hca", "046E", 0),
)
_SECURITY_MODES = (5, 0, 7)  # 5 kinds and 3 modes: 15 meters have every pairing


@dataclass(frozen=True)
class Transmission:
    """The arguments of a simulated module's `hear`."""

    telegram: bytes
    rssi_dbm: int = -70
    mode: str = "T"


def _telegram(address: bytes, body: bytes) -> bytes:
    return bytes([9 + len(body), 0x44]) + address + body


def _cmac(key: bytes, data: bytes) -> bytes:
    mac = CMAC(algorithms.AES(key))
    mac.update(data)
    return mac.finalize()


def _encrypt(key: bytes, iv: bytes, records: bytes) -> bytes:
    plain = _VERIFY + records
    return Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor().update(plain + b"\x2f" * (-len(plain) % 16))


class Meter:
    """`total` is the value of the field `main` in the latest telegram."""

    def __init__(self, number: int, chance: random.Random) -> None:
        self._kind = _KINDS[number % len(_KINDS)]
        self._chance = chance
        self.id = f"{10000001 + number}"
        self.name = f"{self._kind.name} {number // len(_KINDS) + 1}"
        self.main = self._kind.main
        self.security_mode = _SECURITY_MODES[number % len(_SECURITY_MODES)]
        self.key = chance.randbytes(16) if self.security_mode else None
        self.rssi_dbm = chance.randint(-95, -50)
        self._address = _MANUFACTURER + bytes.fromhex(self.id)[::-1] + bytes([1, self._kind.device_type])
        self._counter = chance.randint(10_000, 900_000)
        self._sent = 0

    @property
    def total(self) -> float:
        return self._counter / 10**-self._kind.exponent

    def setting(self) -> dict[str, str]:
        """Return the meter's entry for a configuration's `meters`."""
        return {"id": self.id, "name": self.name} | ({"key": self.key.hex().upper()} if self.key else {})

    def telegram(self) -> bytes:
        """Return the next telegram, with a higher total."""
        self._sent += 1
        self._counter += self._chance.randint(1, 9)
        records = bytes.fromhex(self._kind.record) + struct.pack("<I", self._counter)
        for head, low, high in self._kind.others:
            records += bytes.fromhex(head) + struct.pack("<H", self._chance.randint(low, high))
        access = self._sent % 256
        header = bytes([0x7A, access, 0])
        if self.key is None:
            return _telegram(self._address, header + bytes(2) + records)
        if self.security_mode == 5:
            data = _encrypt(self.key, self._address + bytes([access]) * 8, records)
            return _telegram(self._address, header + bytes([len(data), 5]) + data)
        counter = struct.pack("<I", self._sent)
        secret, mac_key = (_cmac(self.key, bytes([use]) + counter + self._address[2:6] + b"\x07" * 7) for use in (0, 1))
        data = _encrypt(secret, bytes(16), records)
        transport = header + bytes([len(data), 7, 0x10]) + data
        authentication = b"\x90\x0f\x00\x2c\x25" + counter + _cmac(mac_key, b"\x25" + counter + transport)[:8]
        return _telegram(self._address, bytes([0x8C, 0x20, access]) + authentication + transport)


class Repeater:
    """A Fidelix/Lansen repeater."""

    id = "00010067"
    name = "Repeater"

    def __init__(self) -> None:
        self._serial = bytes.fromhex(self.id)[::-1]
        self._routed = self._sent = 0

    def setting(self) -> dict[str, str]:
        return {"id": self.id, "name": self.name}

    def repeat(self, telegram: bytes, rssi_dbm: int) -> bytes:
        """Return a telegram with a short header as the repeater sends it on: hop bit set, hop records appended."""
        self._routed += 1
        copy = bytearray(telegram + b"\x0c\x78" + self._serial + b"\x01\xfd\x71" + struct.pack("b", rssi_dbm))
        copy[0] = len(copy) - 1
        copy[13] |= 0x01
        return bytes(copy)

    def telegram(self) -> bytes:
        """Return its next status."""
        self._sent += 1
        records = (
            *(("04FD3A", "I", self._routed), ("8240FD3A", "H", 1), ("02FD0F", "H", 149), ("818040FD3A", "B", 1)),
            *(("84C040FD3A", "I", 25), ("42FD3A", "H", 25), ("8201FD3A", "H", 1420), ("C101FD3A", "B", 0x7F)),
            *(("8202FD3A", "h", -1), ("066D", "6s", bytes.fromhex("0201C0010100")), ("02FD46", "H", 3600)),
        )
        data = b"".join(bytes.fromhex(head) + struct.pack("<" + code, value) for head, code, value in records)
        return _telegram(
            _LANSEN + self._serial + b"\x0b\x32", bytes([0x7A, self._sent % 256, 0, 0, 0]) + _VERIFY + data
        )


class Building:
    """Water, heat, gas and power meters and heat cost allocators: plain, and in security modes 5 and 7.

    Iterating gives their transmissions in turn, for ever; the same `seed` gives the same ones. A repeater sends
    the first meter's telegrams a second time, and its own status after each round.
    """

    def __init__(self, count: int, seed: int = 0, repeater: bool = True) -> None:
        self._chance = random.Random(seed)
        self.meters = [Meter(number, self._chance) for number in range(count)]
        self.repeater = Repeater() if repeater else None

    def settings(self) -> list[dict[str, str]]:
        """Return a configuration's `meters`, with the keys."""
        return [device.setting() for device in (*self.meters, self.repeater) if device]

    def round(self) -> Iterator[Transmission]:
        """Let every device send once."""
        for meter in self.meters:
            telegram = meter.telegram()
            yield Transmission(telegram, meter.rssi_dbm + self._chance.randint(-3, 3))
            if self.repeater and meter is self.meters[0]:
                yield Transmission(self.repeater.repeat(telegram, -75), -55)
        if self.repeater:
            yield Transmission(self.repeater.telegram(), -55)

    def __iter__(self) -> Iterator[Transmission]:
        while self.meters or self.repeater:
            yield from self.round()


def read_file(path: str | Path) -> list[Transmission]:
    """Read a file whose lines are hex, or JSON with `telegram` and perhaps `rssi_dbm`. `#` starts a comment line."""
    transmissions = []
    for number, line in enumerate(Path(path).read_text("utf-8-sig", "replace").splitlines(), 1):
        line = line.strip()
        if not line or line.startswith("#"):
            continue
        try:
            entry = json.loads(line) if line.startswith("{") else {"telegram": line}
            telegram, rssi_dbm = bytes.fromhex(entry["telegram"]), int(entry.get("rssi_dbm") or -70)
        except (ValueError, KeyError, TypeError):
            raise UserError(f'{path}, line {number}: neither hex nor JSON with a "telegram" in hex') from None
        if len(telegram) < 10 or telegram[0] != len(telegram) - 1:
            raise UserError(f"{path}, line {number}: the L-field must count the bytes after it, at least 9")
        transmissions.append(Transmission(telegram, rssi_dbm))
    return transmissions
