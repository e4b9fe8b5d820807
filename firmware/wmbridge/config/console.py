"""Checkers for the two ports that the bridge can listen on: the web page and the rtl_wmbus lines."""

from wmbridge.config import ConfigError
from wmbridge.config.schema import REQUIRED, section, tcp_port, text

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _address(value: "Any") -> str:
    parts = text(1, 40)(value).strip().split(".")
    if len(parts) != 4 or not all(part and not part.strip("0123456789") and int(part) < 256 for part in parts):
        raise ConfigError('must be an IPv4 address of this device, or "0.0.0.0" for all of them')
    return ".".join(str(int(part)) for part in parts)


def web(value: "Any") -> "dict | None":
    """A `port` or `address` of None stands for the default, which depends on the board."""
    if value is False:
        return None
    if value is True:
        raise ConfigError('needs a password; write {"password": "..."} in place of true')
    return section({"password": (text(8, 64), REQUIRED), "port": (tcp_port, None), "address": (_address, None)})(value)


def tcp_lines(value: "Any") -> "dict | None":
    if value is False:
        return None
    return section({"port": (tcp_port, 9011), "address": (_address, None)})({} if value is True else value)
