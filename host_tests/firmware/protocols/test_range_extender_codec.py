from support.codec_checks import TELEGRAM, octets, parse, refusal, with_crc
from wmbridge.protocols import range_extender, slip
from wmbridge.protocols import range_extender_messages as messages

PING_REPLY = octets("C0 01 02 00 A0 AF C0")
TIME = "19 9E 64 5F"


def test_the_ping_frames_are_those_printed_in_the_specification():
    assert range_extender.encode(messages.PING.message, b"") == octets("C0 01 01 16 07 C0")
    (frame,) = parse(range_extender, PING_REPLY)
    assert (range_extender.message_of(frame), range_extender.payload_of(frame)) == (0x102, b"\0")


def test_slip_escapes_as_rfc_1055_does():
    plain, wrapped = octets("01 C0 DB DC DB DD 02"), octets("C0 01 DB DC DB DD DC DB DD DD 02 C0")
    assert slip.encode(plain) == wrapped
    assert slip.Decoder({}, 10).feed(wrapped) == [plain]


def test_frames_may_share_an_end_byte_and_follow_a_run_of_them():
    assert len(parse(range_extender, b"\xc0" * 7 + PING_REPLY + PING_REPLY[1:])) == 2


def test_a_false_escape_a_wrong_crc_and_an_endless_frame_are_counted():
    counters = {}
    stream = octets("C0 01 DB 02 C0 01 02 00 A0 AE C0") + bytes(5000) + PING_REPLY
    assert len(range_extender.Parser(counters).feed(stream)) == 1
    assert counters["bad_frames"] == 3


def test_both_packet_notifications_give_the_telegram():
    for head, rssi_dbm in (("07 36" + TIME + "0000", None), ("07 3C" + TIME + "0000 B5", -75)):
        frame = with_crc(octets(head) + TELEGRAM)
        assert (range_extender.telegram_of(frame), range_extender.rssi_of(frame)) == (TELEGRAM, rssi_dbm)
        assert range_extender.telegram_of(with_crc(octets(head) + TELEGRAM[:5])) is None


def test_the_printed_firmware_information_and_time_are_read():
    reply = octets("0900 3700 30 39 2E 30 34 2E 32 30 32 30") + b"WMBus_Range_Extender"
    info = {"firmware": "0.9", "build": 55, "date": "09.04.2020", "name": "WMBus_Range_Extender"}
    assert messages.GET_FIRMWARE_INFO.reply.unpack(reply) == info
    assert messages.SET_TIME.request.pack({"time": 1600429593}) == octets(TIME)


def test_device_information_may_lack_the_product():
    assert messages.GET_DEVICE_INFO.reply.size == 5
    info = messages.GET_DEVICE_INFO.reply.unpack(octets("A3 04030201"))
    assert info == {"module": "iM881A-XL", "module_id": "01020304"}


def test_the_application_status_of_both_firmwares_is_read():
    old = octets(TIME + "0701" + TIME + "02000000 2101 0A000000 09000000 08000000")
    status = messages.STATUS.unpack(old)
    assert [name for name in sorted(status) if status[name] is True] == ["flash_full", "no_filters", "not_activated"]
    assert [status[name] for name in ("firmware", "resets", "received", "recorded", "uploaded")] == ["1.7", 2, 10, 9, 8]
    assert "battery_mv" not in status
    status = messages.STATUS.unpack(old + octets("100E 01"))
    assert (status["battery_mv"], status["firmware_type"]) == (3600, "field_test")


def test_an_event_has_one_byte_in_the_calendar_and_two_in_a_trigger():
    item = {"event": "record_ct", "group": 7, "repeat": "hours", "every": 3, "time": 1600429593}
    assert messages.CALENDAR_ITEM.pack(item) == octets("41 07 02 02" + TIME)
    assert messages.CALENDAR_ITEM.unpack(octets("41 07 02 02" + TIME)) == item
    assert messages.TRIGGER.request.pack({"event": "output_ct"}) == octets("45 00")


def test_wildcards_become_the_mask():
    item = {"manufacturer": "CEN", "device_id": "1234****", "version": "*", "device_type": 7, "group": 2}
    for order, mask in (("descending", "CD"), ("ascending", "F1")):
        packed = octets("AE0C 00003412 00 07" + mask + "02")
        assert messages.pack_filter(item, order) == packed
        assert messages.unpack_filter(packed, order) == item
    assert messages.pack_filter({"device_id": "5678"}, "descending") == octets("0000 78560000 00 00 3C FF")
    assert "whole byte" in refusal(messages.pack_filter, {"device_id": "123*****"}, "descending")
    assert "8 hex digits" in refusal(messages.pack_filter, {"device_id": "123456789"}, "descending")


def test_stack_settings_keep_what_is_not_named():
    old = octets("0000 0580 0C 00 0D 0F")
    changed = messages.SET_STACK.request.pack({"private_network": True, "power_dbm": -1}, old)
    assert changed == octets("0000 0780 0C 00 FF 0F")
    assert messages.GET_STACK.reply.unpack(changed)["power_dbm"] == -1


def test_notifications_and_status_codes_have_names():
    assert messages.unpack_notification(octets(TIME + "07 01")) == {
        "time": 1600429593,
        "notification": "reception_started",
        "mode": "CT",
    }
    assert messages.unpack_notification(octets(TIME + "0F"))["notification"] == "flash_erased"
    assert range_extender.status_name(6) == "application busy (status 0x06)"
    assert range_extender.status_name(10) == "command rejected (status 0x0A)"
    assert range_extender.status_name(99) == "unknown status (status 0x63)"
