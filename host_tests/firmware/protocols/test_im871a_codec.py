from support.codec_checks import TELEGRAM, octets, parse, refusal, with_crc
from wmbridge.protocols import im871a
from wmbridge.protocols import im871a_messages as messages

KEY = "000102030405060708090A0B0C0D0E0F"


def indication(control, attachments, telegram=TELEGRAM):
    body = bytes((control | 2, 3)) + telegram + attachments
    return b"\xa5" + (with_crc(body) if control & 0x80 else body)


def test_a_command_carries_the_crc_of_all_but_its_start_byte():
    assert im871a.encode(0x101, b"") == b"\xa5" + with_crc(octets("81 01 00"))
    assert im871a.encode(0x201, b"\x44\xff") == b"\xa5" + with_crc(octets("82 01 02 44 FF"))


def test_a_telegram_is_read_with_any_mix_of_time_stamp_rssi_and_crc():
    for control in range(0, 0x100, 0x20):
        sent = indication(control, (octets("01 02 03 F4") if control & 0x20 else b"") + b"\x7d" * (control >> 6 & 1))
        assert parse(im871a, sent) == [sent]
        assert im871a.telegram_of(sent) == TELEGRAM
        assert im871a.time_stamp_of(sent) == (0xF4030201 if control & 0x20 else None)
        assert im871a.rssi_of(sent) == (-60 if control & 0x40 else None)


def test_the_longest_telegram_is_read():
    telegram = b"\xff\x44" + bytes(range(254))
    assert [im871a.telegram_of(each) for each in parse(im871a, indication(0xE0, bytes(5), telegram))] == [telegram]


def test_rssi_follows_the_formula_of_the_specification():
    for register in range(256):
        assert abs(im871a.dbm(register) - (80 / 150 * register - 100 - 4000 / 150)) < 0.5


def test_a_wrong_crc_drops_the_frame_and_is_counted():
    counters = {}
    assert im871a.Parser(counters).feed(indication(0x80, b"")[:-1] + b"\0") == []
    assert counters["bad_frames"] == 1


def test_parameters_follow_their_flags():
    assert im871a.pack_parameters({"link_mode": 10, "attach_rssi": 1}) == octets("02 0A 10 01")
    assert im871a.pack_parameters({"manufacturer": 0x0CAE, "device_id": 0x92345678}) == octets("18 AE0C 78563492 00")
    defaults = im871a.unpack_parameters(octets("FF 00 02 00 AE0C 78563412 01 00 01 FF 07 00 32 00 00 00 00 00"))
    in_order = [defaults[name] for name in im871a.PARAMETERS.split()]
    assert in_order == [0, 2, 0, 0x0CAE, 0x12345678, 1, 0, 1, 7, 0, 50, 0, 0, 0, 0, 0]
    assert im871a.unpack_parameters(octets("12 04 7856")) == {"link_mode": 4}


def test_link_mode_10_depends_on_the_module():
    assert messages.model("im871a").parameters["link_mode"].value_of(10) == "CT"
    assert messages.model("im170a").parameters["link_mode"].value_of(10) == "N1A"
    assert messages.model("im170a").parameters["link_mode"].code_of("n2f") == 21


def test_requests_are_laid_out_as_specified():
    model = messages.model("im871a")
    address = {"slot": 3, "manufacturer": "CEN", "device_id": "12345678", "version": 1, "device_type": 7, "key": KEY}
    link = {"device_mode": "other", "link_mode": "CT", "power_dbm": 14, "attach_rssi": True}
    for command, values, message, payload in (
        (messages.SET_DECRYPTION_KEY, address, 0x125, "03 AE0C 78563412 01 07" + KEY),
        (messages.SET_ENCRYPTION_KEY, {"permanent": True, "key": KEY}, 0x121, "01" + KEY),
        (messages.SET_RTC, {"ticks": 0x80000001}, 0x11B, "01 00 00 80"),
        (messages.SEND, {"telegram": TELEGRAM}, 0x201, TELEGRAM[1:].hex()),
        (model.set_link_config, link, 0x131, "00 0A 07 40"),
        (model.start_carrier, {"on": True, "channel": 11, "power_dbm": -5}, 0x401, "01 00 0B 01"),
        (
            messages.START_LINK_TEST,
            {"repeat": True, "packets": 300, "size": 20, "interval_ms": 500},
            0x301,
            "0100 2C01 1400 F401",
        ),
    ):
        assert (command.message, command.request.pack(values)) == (message, octets(payload))


def test_replies_are_read_as_specified():
    info = messages.GET_FIRMWARE_INFO.reply.unpack(octets("15 6B00") + b"08.04.2021WMBusUSB")
    assert info == {"firmware": "1.5", "build": 107, "date": "08.04.2021", "name": "WMBusUSB"}
    status = messages.GET_SYSTEM_STATUS.reply.unpack(
        octets("84 00 10270000" + "FF" * 8 + "01000000 02000000 03000000 04000000 05000000 FFFFFFFF")
    )
    assert [name for name in sorted(status) if status[name] is True] == ["bad_aes_data", "bad_file_system"]
    names = ("ticks_10ms", "sent", "not_sent", "received", "crc_errors", "decoding_errors")
    assert [status[name] for name in names] == [10000, 1, 2, 3, 4, 5]
    link = messages.EVENTS[0x307][1].unpack(octets("00 2C01 0E01 7D"))
    assert link == {"repeat": False, "sent": 300, "answered": 270, "rssi_dbm": -60}


def test_a_telegram_whose_l_field_is_wrong_is_not_sent():
    assert "says 20 bytes, but 22" in refusal(messages.SEND.request.pack, {"telegram": TELEGRAM + b"\0\0"})
