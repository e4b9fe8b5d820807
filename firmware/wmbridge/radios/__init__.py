"""Drivers for the radio modules, and their supervision."""
