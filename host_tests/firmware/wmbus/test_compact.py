import json
import struct

import pytest

from support import telegrams as t
from support.telegrams import KEY, error, values
from wmbridge.ports.storage import Storage
from wmbridge.wmbus.decoder import Decoder

FULL = t.full_and_compact(("0414", "01000000"), ("025A", "0100"))[0]
COMPACT = t.full_and_compact(("0414", "39300000"), ("025A", "D200"))[1]
READ = {"total_m3": "123.45", "flow_temperature_c": 21}
WAITING = "waiting for a full frame"


def test_a_common_format_is_read_before_any_full_frame():
    compact = t.full_and_compact(
        ("0404", "1A030000"), ("04843C", "00000000"), ("042B", "03000000"), ("04AB3C", "00000000")
    )[1]
    found = values(t.extended_link(b"\x79" + compact, t.address("KAM", 2, 0x30)), KEY)
    assert found["total_energy_consumption_kwh"] == "7.94"


@pytest.mark.parametrize(
    ("full", "compact"),
    [
        (t.extended_link(b"\x78" + FULL), t.extended_link(b"\x79" + COMPACT)),
        (t.plain(FULL), t.telegram(b"\x7b" + t.header()[1:] + COMPACT)),
        (t.mode_5(FULL), t.telegram(b"\x73" + t.mode_5(COMPACT, meter=t.METER)[11:])),
    ],
)
def test_another_format_is_learned_from_a_full_frame(full, compact):
    decoder = Decoder()
    assert error(compact, KEY, decoder).startswith(WAITING)
    decoder.decode(full, KEY)
    assert values(compact, KEY, decoder) == READ


def test_a_format_frame_teaches_too():
    decoder, headers = Decoder(), t.raw("0414 025A")
    frame = t.telegram(b"\x69" + struct.pack("<BH", 6, t.crc(headers)) + headers)
    assert error(frame, None, decoder).startswith("no values: a format frame")
    assert values(t.telegram(b"\x79" + COMPACT), None, decoder) == READ


def test_a_learned_format_survives_a_restart_and_is_written_once(tmp_path):
    storage = Storage(str(tmp_path))
    decoder = Decoder(storage)
    decoder.decode(t.telegram(b"\x78" + FULL))
    assert not storage.holds("formats")
    decoder.decode(t.telegram(b"\x79" + COMPACT))
    assert json.loads(storage.read("formats.json")) == {"version": 1, "state": ["0414025a"]}
    restarted = Decoder(storage)
    assert values(t.telegram(b"\x79" + COMPACT), None, restarted) == READ
    storage.remove("formats.json")
    assert values(t.telegram(b"\x79" + COMPACT), None, restarted) == READ
    assert not storage.holds("formats")


@pytest.mark.parametrize("stored", [b"{", b'{"version": 1, "state": ["xyz"]}', b'{"version": 1, "state": 5}'])
def test_damaged_stored_formats_are_learned_again(tmp_path, stored):
    (tmp_path / "formats.json").write_bytes(stored)
    decoder = Decoder(Storage(str(tmp_path)))
    assert error(t.telegram(b"\x79" + COMPACT), None, decoder).startswith(WAITING)
    decoder.decode(t.telegram(b"\x78" + FULL))
    assert values(t.telegram(b"\x79" + COMPACT), None, decoder) == READ


@pytest.mark.parametrize("compact", [COMPACT[:-1], COMPACT[:-1] + b"\x01"])
def test_values_that_do_not_fit_the_crc_give_no_reading(compact):
    decoder = Decoder()
    decoder.decode(t.telegram(b"\x78" + FULL))
    assert error(t.telegram(b"\x79" + compact), None, decoder).startswith("malformed: the compact frame's CRC")


def test_the_stored_formats_are_bounded(tmp_path):
    storage = Storage(str(tmp_path))
    decoder = Decoder(storage)
    for vif in range(100):
        full, compact = t.full_and_compact((bytes([2, vif]), "0100"))
        decoder.decode(t.telegram(b"\x78" + full))
        assert not decoder.decode(t.telegram(b"\x79" + compact)).error
    assert len(storage.load("formats", 1)) == 16
