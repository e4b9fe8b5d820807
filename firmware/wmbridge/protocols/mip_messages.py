"""The MiP's EEPROM parameters, and the commands that listening does not need."""

from wmbridge.protocols import mip
from wmbridge.protocols.fields import Choice, Command, Id, Layout, Number, Octets, Switch, Telegram, address_fields


class _Memory(Switch):
    def code_of(self, value: object) -> int:
        return 0xFF * super().code_of(value)


_LINK_MODE = Choice(
    "link_mode",
    "S2 S2_long S1 S1-m T1 T2_meter T2_other R2_meter R2_other C1A C1B C2A_meter C2B_meter C2A_other C2B_other CT",
)
_C_FIELD = Number("c_field")
HEADER_FROM_MODULE = 0x20

# Each run of addresses without a gap, by its first one.
EEPROM = {
    mip.MODE: Layout(
        _LINK_MODE,
        Number("channel", 1, 0, 9),
        Choice("power_dbm", (0, 5, 7, 10, 12)),
        Switch("auto_sleep"),
        Number("rx_window_ms"),
    ),
    0x10: Layout(_C_FIELD, *address_fields()),
    HEADER_FROM_MODULE: Layout(Switch("header_from_module"), Switch("attach_rssi"), Number("ndata_delay_ms", 1, 1)),
    mip.BAUD_CODE: Layout(Choice("baud", mip.BAUDS)),
}

FACTORY_RESET = Command("factory reset", 0x31)
WRITE_EEPROM = Command("write EEPROM", mip.EEPROM_WRITE, Layout(Number("address"), Octets("data", most=9)))
READ_EEPROM = Command("read EEPROM", mip.EEPROM_READ, Layout(Number("address"), Number("count", 1, 1, 9)))
GET_SERIAL_NUMBER = Command("get serial number", 0x35, reply=Layout(Id("serial_number")), status=False)
GET_RSSI = Command("get RSSI", 0x39, reply=Layout(Number("rssi")), status=False)
SET_LINK_MODE = Command("set link mode", mip.SET_MODE, Layout(_Memory("permanent"), _LINK_MODE))
SET_C_FIELD = Command("set C-field", 0x41, Layout(_Memory("permanent"), _C_FIELD))
SEND = Command("send", 0x50, Layout(Telegram(11)), once=True)
SEND_DATA = Command("send data", 0x50, Layout(Octets("data", most=246)), once=True)


def check_cells(address: int, data: bytes) -> None:
    """Raise ValueError unless `data` may be written from `address` on."""
    for start, layout in EEPROM.items():
        if start <= address and address + len(data) <= start + layout.size:
            for field in layout.fields:
                if field.size == 1 and address <= start < address + len(data):  # the wider ones take any bytes
                    cell = data[start - address : start - address + 1]
                    if field.encode(field.decode(cell)) != cell:
                        raise field.refuse()
                start += field.size
            return
    raise ValueError("no run of parameters has %d bytes from address 0x%02X on" % (len(data), address))
