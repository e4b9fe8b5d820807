"""wmbusmeters' meter files: one file for each meter, with lines such as `id=12345678`."""

import re
from pathlib import Path

from wmbridge.config.settings import MAX_METERS
from wmbridge_tools import UserError
from wmbridge_tools.meter_lists import MeterList

_SETTING = re.compile(r"^[ \t]*(\w+)[ \t]*=(.*)$", re.MULTILINE)
_LEFTOVERS = ("~", ".bak", ".orig", ".dpkg-old")


def _settings(content: str) -> dict[str, str]:
    return {name.lower(): value.split(" #")[0].strip().strip("\"'") for name, value in _SETTING.findall(content)}


def is_meter_file(content: str) -> bool:
    return "id" in _settings(content)


def read_file(found: MeterList, path: Path, content: str) -> None:
    settings = _settings(content)
    if "id" not in settings:
        found.notes.append(f"{path}: skipped, it has no id= line")
        return
    if "mbus" in settings.get("driver", settings.get("type", "")).split(":") or re.fullmatch(r"p\d+", settings["id"]):
        found.notes.append(f"{path}: skipped, it is a wired M-Bus meter")
        return
    rules = [rule.strip() for rule in settings["id"].split(",")]
    ids = [re.sub(r"\.[MVT]=.*", "", rule) for rule in rules if "*" not in rule and not rule.startswith("!")]
    if any("*" in rule and not rule.startswith("!") for rule in rules):
        found.notes.append(f"{path}: skipped an id with *; list each meter by its whole id")
    for typed_id in ids:
        name = settings.get("name", "")
        found.add(str(path), typed_id, settings.get("key", ""), f"{name} {typed_id}" if name and ids[1:] else name)


def read_folder(found: MeterList, folder: Path, encoding: str | None) -> None:
    """`folder` is `wmbusmeters.d`, or what wmbusmeters is given as `--useconfig`."""
    folder = next(path for path in (folder / "etc/wmbusmeters.d", folder / "wmbusmeters.d", folder) if path.is_dir())
    paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    if len(paths) > MAX_METERS:
        raise UserError(f"{folder}: has {len(paths)} files, and a configuration holds at most {MAX_METERS} meters")
    for path in paths:
        if path.name.endswith(_LEFTOVERS):
            found.notes.append(f"{path}: skipped, it is a backup")
        else:
            read_file(found, path, found.read_text(path, encoding))
