"""Starts the bridge. After Ctrl-C, `bridge` and `radios` are at hand at the prompt."""

from wmbridge.startup import start_on_board

start_on_board(globals())
