"""Every message body of the iM871A and iM170A. Those whose ranges differ between the two are in `Model`."""

from wmbridge.protocols import im871a
from wmbridge.protocols.fields import (
    NOTHING,
    Choice,
    Command,
    Field,
    Id,
    Key,
    Layout,
    Number,
    Octets,
    Switch,
    Switches,
    Telegram,
    Text,
    Version,
    address_fields,
)


class _Rssi(Number):
    def value_of(self, code: int) -> int:
        return im871a.dbm(code)


def _counters(names: str) -> "list[Number]":
    return [Number(name, 4) for name in names.split()]


_MODULE = Choice("module", {0x33: "iM871A", 0x36: "iM170A"})
_DEVICE_MODE = Choice("device_mode", "other meter")
_FIRMWARE = (Version(1, "firmware"), Number("build", 2))
_OPERATION_MODE = Layout(Choice("mode", "standard hardware_test"))
_TICKS = Layout(Number("ticks", 4))
PERMANENT = Switch("permanent")

PING = Command("ping", 0x101, status=False)
FACTORY_RESET = Command("factory reset", 0x109, Layout(Switch("restart")), once=True)
GET_OPERATION_MODE = Command("get operation mode", 0x10B, NOTHING, _OPERATION_MODE, False)
SET_OPERATION_MODE = Command("set operation mode", 0x10D, _OPERATION_MODE, once=True)
GET_DEVICE_INFO = Command(
    "get device info",
    im871a.GET_DEVICE_INFO,
    reply=Layout(_MODULE, _DEVICE_MODE, _FIRMWARE[0], Number("hci_version"), Id("module_id")),
    status=False,
)
GET_SYSTEM_STATUS = Command(
    "get system status",
    0x111,
    reply=Layout(
        Switches(2, "bad_configuration bad_production_data bad_aes_data - - - - bad_file_system"),
        Number("ticks_10ms", 4),
        Field(8),
        *_counters("sent not_sent received crc_errors decoding_errors"),
    ),
    status=False,
)
# By key, from 1. Each reply opens with the key and a length.
GET_FIRMWARE_ELEMENTS = [
    Command("get firmware element", 0x113, Layout(Number("key")), Layout(Field(2), *fields), False)
    for fields in (_FIRMWARE, (Text(0, "name"),), (Text(0, "date"),), (Text(0, "time"),))
]
GET_RTC = Command("get RTC", 0x119, NOTHING, _TICKS)
SET_RTC = Command("set RTC", 0x11B, _TICKS)
SLEEP = Command("enter low power mode", 0x11D, Layout(Field(1)))
SET_ENCRYPTION_KEY = Command("set encryption key", 0x121, Layout(PERMANENT, Key("key")))
SET_ENCRYPTION = Command("switch encryption", 0x123, Layout(PERMANENT, Switch("on")))
SET_DECRYPTION_KEY = Command("set decryption key", 0x125, Layout(Number("slot"), *(address_fields() + (Key("key"),))))
GET_HARDWARE_INFO = Command("get hardware info", 0x12B, reply=Layout(_MODULE, Id("module_id")))
GET_FIRMWARE_INFO = Command(
    "get firmware info", 0x12D, reply=Layout(*(_FIRMWARE + (Text(10, "date"), Text(0, "name"))))
)
SEND = Command("send", 0x201, Layout(Telegram(10)), once=True)
SEND_DATA = Command("send data", 0x204, Layout(Octets("data", most=246)), once=True)
START_LINK_TEST = Command(
    "start link test",
    0x301,
    Layout(Switch("repeat", 2), Number("packets", 2, 1), Number("size", 2, 1, 255), Number("interval_ms", 2, 1)),
    once=True,
)
STOP_LINK_TEST = Command("stop link test", 0x303, status=False)
STOP_CARRIER = Command("stop carrier", 0x401, Layout(Field(4)))

EVENTS = {
    im871a.DECRYPTION_ERROR: ("decryption_error", Layout(Number("c_field"), *address_fields())),
    0x307: ("link_test", Layout(Switch("repeat"), Number("sent", 2), Number("answered", 2), _Rssi("rssi_dbm"))),
}


class Model:
    """`parameters` has the field of each name in `im871a.PARAMETERS`."""

    def __init__(self, link_mode: Choice, powers_dbm: "tuple[int, ...]", channels: "tuple[int, int]") -> None:
        power = Choice("power_dbm", powers_dbm)
        fields = [_DEVICE_MODE, link_mode, power, Number("channel", 1, 1, 11), Number("leds", 1, 0, 7)]
        fields += address_fields()
        fields += [Number(name) for name in ("c_field", "data_rate", "rx_window_ms")]
        fields += [Switch(name) for name in ("auto_sleep", "attach_rssi", "attach_time", "rtc")]
        self.parameters = {field.name: field for field in fields}
        link = Layout(_DEVICE_MODE, link_mode, power, Switches(1, "- - - - - attach_time attach_rssi"))
        self.set_link_config = Command("set link config", 0x131, link)
        self.get_link_config = Command("get link config", 0x133, NOTHING, link)
        carrier = Layout(Switch("on"), Field(1), Number("channel", 1, *channels), power)
        self.start_carrier = Command("start carrier", 0x401, carrier)


def model(radio_type: str) -> Model:
    if radio_type == "im170a":
        link_modes = ["N" + ways + channel for channel in "ABCDEF" for ways in "12"]
        return Model(Choice("link_mode", link_modes, 10), (1, 10, 20), (0, 6))
    return Model(Choice("link_mode", "S1 S1-m S2 T1 T2 R2 C1A C1B C2A C2B CT"), (-8, -5, -2, 1, 4, 7, 10, 14), (1, 11))
