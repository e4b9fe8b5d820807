"""Buses, clock, network and files of each kind of board."""
