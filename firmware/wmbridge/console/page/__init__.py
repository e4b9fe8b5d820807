"""The web page's HTML, CSS and JavaScript.

They are modules, not data files, so that they reach a board by every way of installing, a frozen image too.
Each is about 2 KB, and in RAM only while it is sent. They are bytes, so ASCII only.
"""

from wmbridge.compat import load, unload

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8"><title>wmbridge</title>
<meta name="viewport" content="width=device-width,initial-scale=1"><link rel="icon" href="data:,">
<style nonce="%s">"""


def _text(part: str) -> bytes:
    module = "wmbridge.console.page." + part
    try:
        return load(module).TEXT
    finally:
        unload(module)


def pieces(nonce: str) -> "Iterator[str | bytes]":
    yield _HEAD % nonce
    yield from map(_text, ("style_page", "style_controls", "style_meters"))
    yield "</style>"
    yield _text("markup")
    yield '<script nonce="%s">"use strict";' % nonce
    yield from map(_text, ("script_parts", "script_health", "script_readings", "script_heard"))
    yield from map(_text, ("script_editor", "script_session"))
    yield "</script></html>"
