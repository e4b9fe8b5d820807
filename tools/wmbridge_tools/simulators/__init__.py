"""Stand-ins for the radio modules and for meters, written from the specifications."""
