"""The parts of `wmbridge decode`: reading its input, and showing readings to people."""
