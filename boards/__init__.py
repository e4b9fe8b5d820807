"""Pins and limits, a module for each board. Installed as `wmbridge.boards`."""
