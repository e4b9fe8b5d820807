"""The records that Fidelix and Lansen repeaters append to a telegram: serial number and signal strength, per hop."""

import struct


def to_json(appended: bytes) -> str:
    hops = [struct.unpack_from("<2xI3xb", appended, at) for at in range(0, len(appended), 10)]
    return "[%s]" % ",".join(['{"id":"%08x","rssi_dbm":%d}' % hop for hop in hops])
