"""`wmbridge meters import`: merges a list of meters and keys into a configuration."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from wmbridge.config import settings
from wmbridge_tools import UserError, config_file
from wmbridge_tools.meter_lists import MAX_FILE_BYTES, Listed, MeterList, table, wmbusmeters
from wmbridge_tools.terminal import printable

_ROLES = ("id", "key", "name")


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    action = actions.add_parser(
        "import",
        help="add the meters of a list to a configuration",
        description="Add the meters of a list to a configuration. Keys are never printed. "
        "If any line has a fault, nothing is written.",
        epilog=f"Limits: {MAX_FILE_BYTES // 1024} KB and {table.MAX_ROWS} rows a file.",
    )
    action.add_argument("source", type=Path, help="a CSV file, or a wmbusmeters meter file or folder")
    action.add_argument("config", nargs="?", type=Path, default=Path("config.json"), help="default: config.json")
    action.add_argument("--dry-run", action="store_true", help="show what would change, and write nothing")
    action.add_argument("--replace", action="store_true", help="let the list overwrite keys and names already there")
    action.add_argument("--encoding", help="such as cp1250 (default: UTF-8, UTF-16 or Windows-1252, as found)")
    for role in _ROLES:
        action.add_argument(f"--{role}-column", metavar="COLUMN", help=f"heading or number of the column of {role}s")


def _read(args: argparse.Namespace) -> MeterList:
    found = MeterList()
    if args.source.is_dir():
        wmbusmeters.read_folder(found, args.source, args.encoding)
    else:
        content = found.read_text(args.source, args.encoding)
        if wmbusmeters.is_meter_file(content):
            wmbusmeters.read_file(found, args.source, content)
        else:
            table.read_table(found, args.source, content, {role: getattr(args, role + "_column") for role in _ROLES})
    return found


def _update(entry: dict, known: dict, listed: Listed, replace: bool) -> bool:
    """Put into `entry` what the list adds to its checked form `known`, and return whether there was anything."""
    before = dict(entry)
    if listed.name and (replace or not known.get("name")):
        entry["name"] = listed.name
    if listed.key and listed.key != known.get("key"):
        entry["key"] = listed.key.hex().upper()
    return entry != before


def run(args: argparse.Namespace) -> int:
    raw, checked = config_file.load(args.config)
    found = _read(args)
    for note in found.notes:
        print(printable(note))
    entries = raw["meters"] = raw.get("meters") or []
    present = {known["id"]: (entry, known) for entry, known in zip(entries, checked["meters"], strict=True)}
    report: list[tuple[str, dict, Listed]] = []
    for listed in found.meters.values():
        entry, known = present.get(listed.id, ({"id": listed.id}, {}))
        if listed.key and known.get("key") not in (None, listed.key) and not args.replace:
            cause = f"meter {listed.id} has another key in {args.config}; --replace overwrites it"
            found.faults.append(f"{listed.place}: {cause}")
        changed = _update(entry, known, listed, args.replace)
        if not known:
            entries.append(entry)
        report.append(("added" if not known else "updated" if changed else "unchanged", entry, listed))
    found.raise_faults()
    if not report:
        raise UserError(f"{args.source}: holds no meters")

    counts = Counter(outcome for outcome, _, _ in report)
    settings.check(raw)  # so that a dry run too finds a list that is too long for the board
    if not args.dry_run and counts["unchanged"] < len(report):
        config_file.save(args.config, raw)
    for outcome, entry, listed in report:
        key = "key" if entry.get("key") else "no key"
        print(f"{outcome:9}  {listed.id}  {key:6}  {printable(entry.get('name') or '')}".rstrip())
    for warning in found.warnings:
        print("wmbridge: warning:", warning, file=sys.stderr)
    summary = ", ".join(f"{count} {outcome}" for outcome, count in counts.items())
    print(f"{args.config}: {summary}" + (" (dry run, nothing written)" if args.dry_run else ""))
    return 0
