"""Every message body of the Range Extender. Times are Unix seconds."""

from wmbridge.protocols import range_extender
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
    Switches,
    Text,
    Version,
    address_fields,
    refuse_unknown,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MOST_ITEMS = 32  # in the calendar, and among the filters
EVERY_GROUP = 255


def _numbered(*runs: "tuple[int, str]") -> "dict[int, str]":
    return {code: name for first, names in runs for code, name in enumerate(names.split(), first)}


class _Count(Number):
    """Sent as one less."""

    def encode(self, value: "Any") -> bytes:
        return bytes((self.code_of(value) - 1,))

    def value_of(self, code: int) -> int:
        return code + 1


_EVENTS = _numbered(
    (0x01, "show_status push_button led_off led_red led_green led_yellow blink_red blink_green blink_yellow"),
    (0x20, "activate_lorawan deactivate_lorawan"),
    (0x30, "get_network_time send_status get_app_time erase_flash"),
    (0x40, "record_s record_ct receiver_off upload output_s output_ct"),
)
_NOTIFICATIONS = Choice(
    "notification",
    "activation_started activation_ended time_sync_started time_sync_ended status_started status_ended "
    "reception_started reception_ended recording_started recording_ended upload_started upload_ended "
    "activation_not_started deactivated flash_erased",
    1,
)
_ACTIVATION = Choice("activation", "abp otaa")
_RESULT = Choice("result", "ok failed")
_MODE = Choice("mode", "S CT")
_PARAMETERS = {1: _ACTIVATION, 2: _RESULT, 4: _RESULT, 6: _RESULT, 7: _MODE, 9: _MODE}  # by notification
_TIME = Number("time", 4)
_FIRMWARE = Version(2, "firmware")
_GROUP = Number("group")
_ITEMS = Layout(Octets("items", 0, 0, 10 * MOST_ITEMS))
_DEVICE_EUI = Layout(Octets("device_eui", 8))
_APP_EUI = Octets("app_eui", 8)
_ADDRESS = Id("address")
_OPTIONS = Layout(Switches(4, "duplicate_filter duplicate_filter_crc - - led attach_rssi"))
_STACK = Layout(
    Field(2),
    Switches(2, "adaptive_data_rate private_network duty_cycle"),
    Number("retries"),
    Number("data_rate", 1, 0, 5),
    Number("power_dbm", 1, -1, 13),
    Number("mac_capacity", 1, 0, 15),
)

PING = Command("ping", 0x101)
GET_DEVICE_INFO = Command(
    "get device info",
    0x103,
    reply=Layout(
        Choice("module", {0xA3: "iM881A-XL"}), Id("module_id"), Id("product_type"), Number("product_id", 4), optional=2
    ),
)
GET_FIRMWARE_INFO = Command(
    "get firmware info",
    range_extender.GET_FIRMWARE,
    reply=Layout(_FIRMWARE, Number("build", 2), Text(10, "date"), Text(0, "name")),
)
SET_TIME = Command("set time", 0x10D, Layout(_TIME))
GET_TIME = Command("get time", 0x10F, NOTHING, Layout(_TIME))
SET_CALENDAR = Command("set calendar", 0x701, _ITEMS)
GET_CALENDAR = Command("get calendar", 0x703)
SET_FILTERS = Command("set filters", 0x70B, _ITEMS)
GET_FILTERS = Command("get filters", 0x70D)
SET_DEVICE_EUI = Command("set device EUI", 0x711, _DEVICE_EUI)
GET_DEVICE_EUI = Command("get device EUI", 0x713, NOTHING, _DEVICE_EUI)
SET_OTAA = Command("set OTAA", 0x715, Layout(_APP_EUI, Key("key")))
GET_OTAA = Command("get OTAA", 0x717, NOTHING, Layout(_APP_EUI))
SET_ABP = Command("set ABP", 0x719, Layout(_ADDRESS, Key("network_key"), Key("application_key")))
GET_ABP = Command("get ABP", 0x71B, NOTHING, Layout(_ADDRESS))
SET_ACTIVATION = Command("set activation", 0x71D, Layout(_ACTIVATION))
GET_ACTIVATION = Command("get activation", 0x71F, NOTHING, Layout(_ACTIVATION))
SET_STACK = Command("set stack", 0x725, _STACK)
GET_STACK = Command("get stack", 0x727, NOTHING, _STACK)
TRIGGER = Command("trigger", range_extender.TRIGGER, Layout(Choice("event", _EVENTS, size=2)), once=True)
RESET_COUNTERS = Command("reset counters", 0x737)
SET_OPTIONS = Command("set options", range_extender.SET_OPTIONS, _OPTIONS)
GET_OPTIONS = Command("get options", range_extender.GET_OPTIONS, NOTHING, _OPTIONS)

STATUS = Layout(
    _TIME,
    _FIRMWARE,
    Number("last_sync", 4),
    Number("resets", 4),
    Switches(
        2,
        "not_activated no_network_time no_system_time - bad_lorawan_settings no_filters no_calendar limited_access "
        "flash_full flash_crc_error",
    ),
    Number("received", 4),
    Number("recorded", 4),
    Number("uploaded", 4),
    Number("battery_mv", 2),
    Choice("firmware_type", "release field_test"),
    optional=2,
)
CALENDAR_ITEM = Layout(
    Choice("event", _EVENTS),
    _GROUP,
    Choice("repeat", "once minutes hours days weeks months"),
    _Count("every", 1, 1, 256),
    _TIME,
)
FILTER_ITEM = Layout(*(address_fields() + (Field(1), _GROUP)))  # the mask follows from the wildcards
# The mask bit of each address byte in its order on air. Within a field that order is not published.
MASK_BITS = {"descending": (7, 6, 5, 4, 3, 2, 1, 0), "ascending": (6, 7, 2, 3, 4, 5, 1, 0)}


def unpack_notification(payload: bytes) -> "dict[str, Any]":
    values = Layout(_TIME, _NOTIFICATIONS).unpack(payload)
    if len(payload) > 5 and payload[4] in _PARAMETERS:
        _PARAMETERS[payload[4]].read(payload[5:6], values)
    return values


def pack_filter(item: "dict[str, Any]", mask_order: str) -> bytes:
    """What `item` leaves out or gives as "*" matches anything, and so does "**" for two digits of `device_id`."""
    refuse_unknown(item, FILTER_ITEM.names())
    values = {name: value for name, value in item.items() if value != "*"}
    digits = ("0" * 8 + str(values.get("device_id", "*" * 8)))[-8:]
    pairs = [digits[at : at + 2] for at in (6, 4, 2, 0)]
    if any(pair.count("*") == 1 for pair in pairs):
        raise ValueError("device_id: a wildcard must cover a whole byte, as in 1234****")
    compared = ["manufacturer" in values] * 2 + [pair != "**" for pair in pairs]
    compared += ["version" in values, "device_type" in values]
    if "device_id" in values:
        values["device_id"] = str(values["device_id"]).replace("*", "0")
    mask = sum(1 << bit for bit, counts in zip(MASK_BITS[mask_order], compared) if counts)
    return FILTER_ITEM.pack(values, bytes(8) + bytes((mask, EVERY_GROUP)))


def unpack_filter(data: bytes, mask_order: str) -> "dict[str, Any]":
    item = FILTER_ITEM.unpack(data)
    compared = [data[8] >> bit & 1 for bit in MASK_BITS[mask_order]]
    item["device_id"] = "".join("%02x" % data[at] if compared[at] else "**" for at in (5, 4, 3, 2))
    for name, counts in (("manufacturer", any(compared[:2])), ("version", compared[6]), ("device_type", compared[7])):
        if not counts:
            item[name] = "*"
    return item
