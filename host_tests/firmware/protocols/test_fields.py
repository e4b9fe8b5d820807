from support.codec_checks import octets, refusal
from wmbridge.protocols.fields import Choice, Id, Key, Layout, Manufacturer, Number, Switch, Text


def test_values_may_come_as_text():
    for field, values, packed in (
        (Number("n", 2), (300, "300", "0x12C", "0300"), "2C 01"),
        (Switch("s"), (True, 1, "on", "Yes", "TRUE"), "01"),
        (Choice("c", "S1 S1-m"), ("s1_m", "S1-M"), "01"),
        (Id("i"), ("abc", "00000ABC", "0xabc"), "BC 0A 00 00"),
        (Manufacturer(), ("kam", 0x2C2D, "0x2C2D"), "2D 2C"),
        (Key("k"), (bytes(16), "00:" * 15 + "00", "0x" + "0" * 32), "00" * 16),
    ):
        assert [field.encode(value) for value in values] == [octets(packed)] * len(values)


def test_a_refusal_names_the_field_and_what_it_takes():
    for value in (10, -1, "ten", "", 1.5, None):
        assert refusal(Number("channel", 1, 0, 9).encode, value) == "channel must be a whole number from 0 to 9"
    layout = Layout(Switch("led"))
    assert refusal(layout.pack, {}) == "led is needed: true or false"
    assert refusal(layout.pack, {"lde": 1}) == 'there is no "lde"; known are led'


def test_a_key_is_neither_repeated_in_a_refusal_nor_shown_when_blanked():
    for key in ("ABCDEF", "ABC", "ABCDEG" + "0" * 26, "é" * 32):
        assert refusal(Key("key").encode, key) == "key must be 32 hex digits"
    assert Layout(Switch("on"), Key("key")).pack({"on": 1, "key": "AB" * 16}, None, True) == b"\x01" + bytes(16)


def test_what_a_module_sends_never_raises_or_steers_a_terminal():
    layout = Layout(Choice("c", "a b"), Manufacturer(), Text(0, "name"))
    assert layout.unpack(b"\x09\xff\xffok\x1b\xff\0") == {"c": "code 0x09", "manufacturer": "0xFFFF", "name": "ok??"}
    assert layout.unpack(b"\x00\x01") == {"c": "a"}
