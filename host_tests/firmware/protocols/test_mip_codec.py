from support.codec_checks import TELEGRAM, octets, parse, refusal
from wmbridge.protocols import mip
from wmbridge.protocols import mip_messages as messages


def summed(frame):
    return frame + bytes(((256 - sum(frame) % 256) % 256,))


def test_commands_are_the_frames_printed_in_the_specification():
    for command, printed in (
        (mip.RESET, "AA 30 00 26"),
        (messages.FACTORY_RESET.message, "AA 31 00 25"),
        (mip.GET_FIRMWARE, "AA 34 00 22"),
        (messages.GET_SERIAL_NUMBER.message, "AA 35 00 21"),
        (messages.GET_RSSI.message, "AA 39 00 1D"),
    ):
        assert mip.encode(command, b"") == octets(printed)


def test_the_printed_reset_reply_is_read():
    (frame,) = parse(mip, octets("AA B0 00 A6"))
    assert (mip.message_of(frame), mip.payload_of(frame)) == (mip.reply_to(mip.RESET), b"")


def test_a_telegram_gets_its_l_field_with_and_without_rssi():
    (plain,) = parse(mip, summed(b"\xaa\x53" + TELEGRAM))
    (with_rssi,) = parse(mip, summed(b"\xaa\x53\x15" + TELEGRAM[1:] + b"\xb5"))
    assert mip.telegram_of(plain, False) == mip.telegram_of(with_rssi, True) == TELEGRAM
    assert (mip.dbm(0xB5, "signed"), mip.dbm(75, "negated")) == (-75, -75)


def test_a_right_checksum_does_not_save_an_unknown_command_or_an_impossible_length():
    for false_start in ("AA 77 01 00", "AA B4 02 01 02", "AA 53 03 44 01 02"):
        assert parse(mip, summed(octets(false_start))) == []


def test_a_cut_off_frame_whose_checksum_happens_to_fit_does_not_swallow_the_next():
    intact = summed(b"\xaa\x53" + TELEGRAM)
    for swallowed in range(1, len(intact) + 1):
        cut = bytearray(b"\xaa\x53" + bytes((10 + swallowed,)) + TELEGRAM[1:12])
        cut[5] = (cut[5] - sum(cut) - sum(intact[:swallowed])) % 256
        assert parse(mip, bytes(cut) + intact) == [intact]


def test_a_frame_inside_a_telegram_is_not_taken_for_one():
    inner = summed(b"\xaa\x53" + TELEGRAM)
    outer = summed(b"\xaa\x53" + bytes((len(inner) + 12,)) + TELEGRAM[1:11] + inner + b"\x2f\x2f")
    assert parse(mip, outer) == [outer]
    assert parse(mip, outer + inner) == [outer, inner]


def test_the_eeprom_defaults_are_read_by_name():
    values = {}
    for address, cells in ((0x00, "00 00 04 00 00"), (0x10, "44" + "00" * 8), (0x20, "00 00 05"), (0x24, "04")):
        assert messages.EEPROM[address].size == len(octets(cells))
        values.update(messages.EEPROM[address].unpack(octets(cells)))
    names = ("link_mode", "power_dbm", "c_field", "attach_rssi", "ndata_delay_ms", "baud")
    assert [values[name] for name in names] == ["S2", 12, 0x44, False, 5, 115200]


def test_a_mode_goes_to_ram_or_eeprom():
    assert messages.SET_LINK_MODE.request.pack({"permanent": False, "link_mode": "T2_other"}) == octets("00 06")
    assert messages.SET_LINK_MODE.request.pack({"permanent": True, "link_mode": "CT"}) == octets("FF 0F")


def test_raw_writes_are_held_to_the_ranges():
    messages.check_cells(0x10, b"\xff" * 9)
    for address, cells, cause in (
        (0x00, "0F 0A", "channel must be a whole number from 0 to 9"),
        (0x00, "10", "link_mode must be one of"),
        (0x21, "02", "attach_rssi must be true or false"),
        (0x22, "00", "ndata_delay_ms must be a whole number from 1"),
        (0x24, "05", "baud must be one of 9600"),
        (0x22, "05 00 04", "no run of parameters"),
    ):
        assert cause in refusal(messages.check_cells, address, octets(cells))
