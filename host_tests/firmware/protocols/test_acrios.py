import contextlib
import random
import sys
from functools import partial
from itertools import accumulate, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.acrios_captures import CAPTURES, captured
from wmbridge.protocols import acrios_reports, lzf
from wmbridge.protocols.acrios import AcriosError, decode, encode, ids_checksum
from wmbridge.protocols.acrios_all import DOWNLINKS, UPLINKS, chunk_crc8, found_indexes
from wmbridge.protocols.acrios_reports import ERROR_REPORTS

TABLES = {"up": UPLINKS, "down": DOWNLINKS}
IDS = "9082CB01 7482CB01 7582CB01"
IMEI = b"868333035037122".hex()
CHIP = "5D0031000D50425937393820 00010000 0A000000 35640110"

# The examples of the manual's tables, for every message that is in no captured dialogue.
EXAMPLES = [
    ("up", "01 0944", "legacy_data_report", {"index": 1, "telegram": b"\x09\x44"}),
    ("up", "FF 01010001", "legacy_gather_report", {"found": b"\1\1\0\1"}),
    (
        "up",
        "FE 78 00 00 00 00 0F 06 0E 1E",
        "config_ack",
        {"entry_s": 120, "minutes": 15, "id_count": 6, "m_mode_s": 30},
    ),
    ("up", "FD 03" + IDS, "ids", {"ids": bytes.fromhex(IDS)}),
    ("up", "FA 0F 0B0E 332E30", "status", {"signal": 15, "battery_mv": 3595, "script": "3.0"}),
    ("up", "F9 0606 01" + IMEI + "00 3100 3200", "boot_request_modem", {"imei": "868333035037122", "iccid": "2"}),
    ("up", "F9 0606 02" + CHIP, "boot_request_chip", {"flash_kb": 256, "package": 10, "chip_id": 0x10016435}),
    ("up", "F9 0606 03 F509 5B1B 5638 9456 809E", "boot_request_crcs", {"bootloader_crc": 0x09F5}),
    ("up", "F7 41 4F4B", "at_command_answer", {"text": "OK"}),
    ("up", "F7 47" + CHIP, "get_chip_answer", {"package": 10}),
    ("up", "F7 4B", "boot_answer", {}),
    ("up", "F7 4D" + CHIP[:24], "get_eui_answer", {"chip_eui": bytes.fromhex(CHIP[:24])}),
    ("up", "F7 4E" + IMEI + "00", "get_imei_answer", {"imei": "868333035037122"}),
    ("up", "F7 51", "flash_from_qspi_answer", {}),
    ("up", "F7 52 00040000 0200 AABB", "read_chunk_answer", {"address": 1024, "data": b"\xaa\xbb"}),
    ("up", "F7 53" + IMEI, "get_imsi_answer", {"imsi": "868333035037122"}),
    ("up", "F7 54 01", "test_pages_answer", {"result": b"\1"}),
    ("up", "F2 332E32 00 0E 300E" + IMEI + "00", "extended_status", {"script": "3.2", "battery_mv": 3632}),
    ("up", "F0FE 0944", "send_once_data", {"telegram": b"\x09\x44"}),
    ("up", "F0FD 01 0A", "send_once_done", {"meter_count": 1, "counter": 10}),
    ("up", "F0FC 03 C5EDAB01", "sontex_checksum", {"id_count": 3, "checksum": 0x01ABEDC5}),
    ("up", "F0FB 01 AABB", "sontex_frame", {"index": 1, "frame": b"\xaa\xbb"}),
    ("up", "F0FA 3C 4E", "sontex_report", {"counter": 60, "id_count": 78}),
    ("up", "F0F9", "sontex_scan_done", {}),
    ("up", "F0F7 AABB", "bup_key", {"key": b"\xaa\xbb"}),
    ("up", "F0F8" + 2 * ("03 ABC1FF11 1406 BBFF 02" + captured("F00033")[0][1:].hex()), "payload_scan_report", {}),
    ("down", "03", "get_config", {}),
    ("down", "05", "get_ids", {}),
    ("down", "06", "get_status", {}),
    ("down", "09 53484F5254", "get_error_report", {"kind": "SHORT"}),
    ("down", "0A", "get_error", {}),
    ("down", "0C 60EDAB01", "set_sontex_ids", {"ids": b"\x60\xed\xab\x01"}),
    ("down", "0D", "get_sontex_checksum", {}),
    ("down", "0E C0ECAB01", "sontex_scan", {"ids": b"\xc0\xec\xab\x01"}),
    ("down", "0F 10 01", "payload_scan", {"steps": [{"minutes": 16, "mode": 1}]}),
    ("down", "10 AABB", "set_bup_key", {"key": b"\xaa\xbb"}),
    ("down", "11", "get_bup_key", {}),
    ("down", b"CONFIG".hex() + "FE" + "FF" * 44, "system_reset", {}),
    ("down", "41 4154", "at_command", {"text": "AT"}),
    ("down", "47", "get_chip", {}),
    ("down", "4D", "get_eui", {}),
    ("down", "4E", "get_imei", {}),
    ("down", "51", "flash_from_qspi", {}),
    ("down", "52 00000000 0004", "read_chunk", {"size": 1024}),
    ("down", "53", "get_imsi", {}),
    ("down", "54", "test_pages", {}),
]
for letter in "EIYU":
    EXAMPLES += [
        ("down", f"{ord(letter):X} 00600000 7D", f"flash_{letter.lower()}", {"address": 0x6000, "crc8": 0x7D}),
        ("up", f"F7{ord(letter):X} 00600000 7D 01 08000000", f"flash_{letter.lower()}_answer", {"driver_flags": 8}),
    ]
MESSAGES = CAPTURES + [(direction, bytes.fromhex(text)) for direction, text, _, _ in EXAMPLES]


@pytest.mark.parametrize(("direction", "message"), MESSAGES, ids=lambda value: value[:3])
def test_a_message_encodes_back_to_its_bytes(direction, message):
    assert encode(TABLES[direction], *decode(TABLES[direction], message)) == message


@pytest.mark.parametrize(("direction", "text", "name", "fields"), EXAMPLES, ids=[row[2] for row in EXAMPLES])
def test_a_table_example_has_the_values_of_the_manual(direction, text, name, fields):
    found_name, found = decode(TABLES[direction], bytes.fromhex(text))
    assert found_name == name
    assert fields.items() <= found.items()


def test_every_layout_has_an_example():
    names = {row.split()[0] for row in (UPLINKS + DOWNLINKS).split(";")[1:]}
    assert {decode(TABLES[direction], message)[0] for direction, message in MESSAGES} == names


def test_captures_have_the_values_of_the_manual():
    beacon = decode(UPLINKS, captured("F0FF")[0])[1]
    assert [beacon[name] for name in ("script", "imei", "battery_mv", "cpu_c")] == ["15.1", "868333035037098", 3587, 26]
    meter = decode(UPLINKS, captured("F3")[0])[1]["meters"][0]
    assert meter == {"type": 8, "id": bytes.fromhex("17871992"), "manufacturer": 0x4493, "rssi_dbm": -41, "mode": 1}
    assert found_indexes(decode(UPLINKS, captured("F406")[0])[1]) == [1]
    assert ids_checksum(bytes.fromhex(IDS)) == 0x01CB8291
    assert chunk_crc8(decode(DOWNLINKS, captured("57")[0])[1]["data"]) == captured("F757")[0][-1]


@pytest.mark.parametrize(
    ("direction", "text", "reason", "cause"),
    [
        ("down", "", "short", "empty"),
        ("down", "02 00 0A", "short", "set_config: tc_mode_s is cut off"),
        ("down", "02" + "00" * 10, "oversized", "after its last field"),
        ("down", "01 112233", "short", "inside an id"),
        ("down", "01" + "00" * 964, "oversized", "more than 240 ids"),
        ("down", "10" + "00" * 1400, "oversized", "more than 1400 bytes"),
        ("down", "04 05", "short", "mode is cut off"),
        ("down", "09 FF", "malformed", "not ASCII"),
        ("down", "7F", "unknown", "unknown command 7F"),
        ("up", "FD 02 11223344", "short", "cut off"),
        ("up", "F9 0606 02 00", "short", "boot_request_chip"),
        ("up", captured("F00033")[0][:-1].hex() + "00", "malformed", "fails its CRC"),
        ("up", "F0 00 0100 FFFF 0000 00", "malformed", "no ACRCOM header"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(direction, text, reason, cause):
    with pytest.raises(AcriosError, match=cause) as refusal:
        decode(TABLES[direction], bytes.fromhex(text))
    assert refusal.value.reason == reason


def test_a_value_that_does_not_fit_is_not_cut_off():
    with pytest.raises(AcriosError, match="256 does not fit 8 bits"):
        encode(UPLINKS, "gather_report", {"counter": 256, "found": b""})


def is_refused_or_round_trips(table, data):
    try:
        message = decode(table, data)
    except AcriosError:
        return True
    return encode(table, *message) == data


@given(st.sampled_from(MESSAGES), st.integers(0, 3), st.binary(max_size=1500))
def test_arbitrary_bytes_are_refused_or_round_trip(message, keep, tail):
    assert is_refused_or_round_trips(TABLES[message[0]], message[1][:keep] + tail)


def test_every_cut_and_many_changes_of_a_message_are_refused_or_round_trip():
    chance = random.Random(5)
    for direction, message in MESSAGES:
        for at in range(min(len(message), 140)):
            assert is_refused_or_round_trips(TABLES[direction], message[:at])
            assert is_refused_or_round_trips(TABLES[direction], message[:at] + chance.randbytes(1) + message[at + 1 :])


def reassembled(parts):
    reassembly = acrios_reports.Reassembly()
    return [report for part in parts if (report := reassembly.add(part))]


CAPTURED_REPORT = [message[1:] for message in captured("F1")]


def test_the_captured_error_report_is_put_together_in_any_order_and_with_repeats():
    *parts, done = CAPTURED_REPORT
    ((kind, text),) = reassembled([*reversed(parts), parts[3], done, done])
    assert kind == "STDOUT_RAW"
    assert text.startswith(b"R]: Signal level 19\r\n")
    assert b"BEACON\t264346443\t264351420" in text
    assert text.endswith(b"3053][NBIO")


@pytest.mark.parametrize(("lost", "cause"), [(0, "bytes 0 to 119"), (2, "bytes 240 to 359"), (8, "lacks its end")])
def test_an_error_report_with_a_lost_part_is_refused(lost, cause):
    with pytest.raises(AcriosError, match=cause):
        reassembled(CAPTURED_REPORT[:lost] + CAPTURED_REPORT[lost + 1 :])


def test_a_part_that_is_shorter_than_it_says_is_refused():
    with pytest.raises(AcriosError, match="cut off"):
        reassembled([CAPTURED_REPORT[8][:-1]])


def test_a_report_is_split_as_the_captured_one():
    ((_, text),) = reassembled(CAPTURED_REPORT)
    parts = acrios_reports.split("STDOUT_RAW", text)
    assert parts[1:] == CAPTURED_REPORT[1:]  # in the first, the converter states a size that is one too small


@given(st.sampled_from(ERROR_REPORTS), st.text("ab :,\n", min_size=1, max_size=1100))
def test_every_kind_of_report_survives_its_parts(kind, text):
    assert reassembled(acrios_reports.split(kind, text.encode())) == [(kind, text.encode())]


def test_an_endless_report_is_refused():
    with pytest.raises(AcriosError, match="too long"):
        reassembled(b"ALL,%d-%d:x" % (at, at) for at in range(1000))


@given(st.lists(st.tuples(st.sampled_from([b"ALL,0-0:", b"ALL,0-2:ZV\1", b"ALL,DONE", b"STDOUT,"]), st.binary())))
def test_arbitrary_parts_raise_only_the_codec_error(parts):
    reassembly = acrios_reports.Reassembly()
    for head, tail in parts:
        try:
            report = reassembly.add(head if head.endswith(b"DONE") else head + tail)
        except AcriosError as error:
            assert error.reason in ("short", "malformed")
        else:
            assert report is None or len(report[1]) <= 65536


def test_lzf_unpacks_blocks_made_by_hand():
    packed = b"\x02abc" + b"\x20\x02" + b"\xe0\x01\x00"  # three literals, three from three back, ten from one back
    assert lzf.decompress(b"ZV\1\0\x09\0\x10" + packed + b"ZV\0\0\2hi", 99) == b"abcabc" + b"c" * 10 + b"hi"


def test_lzf_unpacks_the_start_of_the_captured_firmware():
    chunk = decode(DOWNLINKS, captured("57")[0])[1]["data"]
    thumb_code = "0248 7047 0048 7047"  # twice "load r0, return", the second time by a reference
    assert lzf.unpack(chunk[7:62], 99).endswith(bytes.fromhex(thumb_code + "9072FF1F60"))


@given(st.lists(st.tuples(st.binary(max_size=40), st.integers(1, 300)), max_size=8))
def test_lzf_round_trips(runs):
    data = b"".join(run * count for run, count in runs)
    packed = lzf.compress(data)
    assert lzf.decompress(packed, len(data)) == data
    assert len(packed) < 500 + len(data) // 10


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"ZV\1\0\2\0\3\x20\x00", "before its start"),
        (b"ZV\1\0\2\0\3\x02a", "cut off"),
        (b"ZV\1\0\5\0\2\x00a\xe0\xff\x00", "more than its stated size"),
        (b"ZV\0\0\5abc", "cut off"),
        (b"ZV\0\xff\xff", "more than 100 bytes"),
        (b"ZX\0\0\0", "no ZV block"),
    ],
)
def test_damaged_lzf_is_refused(data, cause):
    with pytest.raises(lzf.LzfError, match=cause):
        lzf.decompress(data, 100)


def lines_run(function, *arguments):
    """Count the Python lines of a call, which unlike its time is the same on every machine."""
    count = 0

    def trace(*_):
        nonlocal count
        count += 1
        return trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        with contextlib.suppress(AcriosError, lzf.LzfError):
            function(*arguments)
    finally:
        sys.settrace(earlier)
    return count


@pytest.mark.parametrize(
    ("parse", "unit"),
    [
        *[(partial(decode, UPLINKS), bytes((start,))) for start in b"\x00\xf0\xf1\xf3\xf7\xf9"],
        *[(partial(decode, DOWNLINKS), bytes((start,))) for start in b"\x01\x04\x0f\x43\x57"],
        (lambda data: lzf.decompress(data, 9999), b"ZV\0\0\0"),
        (lambda data: lzf.unpack(data, 9999), b"\0"),
        (lambda data: lzf.unpack(b"\0a" + data, 10**6), b"\xe0\xff\0"),
        (lambda data: reassembled([data]), b"ALL,"),
    ],
)
def test_work_is_linear_on_a_flood_of_start_bytes(parse, unit):
    assert 0 < lines_run(parse, unit * 1201) <= 4 * lines_run(parse, unit * 301)


@given(st.sampled_from([b"", b"ZV\0", b"ZV\1", b"ZV\1\0\x10\0\x40"]), st.binary(max_size=200))
def test_arbitrary_lzf_is_refused_or_keeps_its_limit(head, tail):
    with contextlib.suppress(lzf.LzfError):
        assert len(lzf.decompress(head + tail, 100)) <= 100


@given(st.randoms(), st.sampled_from(ERROR_REPORTS[1:]), st.lists(st.integers(1, 200), min_size=1, max_size=20))
def test_any_fragmentation_of_a_report_gives_the_same_text(chance, kind, sizes):
    text = b"".join(b"line %d\n" % number for number in range(100))
    data = text if kind.endswith("RAW") else lzf.compress(text)
    cuts = sorted({0, len(data), *(cut for cut in accumulate(sizes) if cut < len(data))})
    parts = [b"%s,%d-%d:%s" % (kind.encode(), at, end - 1, data[at:end]) for at, end in pairwise(cuts)]
    chance.shuffle(parts)
    assert reassembled([*parts, kind.encode() + b",DONE"]) == [(kind, text)]


def test_the_codec_gives_the_same_on_micropython_and_keeps_no_memory(micropython):
    script = """
import gc, random, sys
from wmbridge.protocols import acrios_reports
from wmbridge.protocols.acrios_reports import ERROR_REPORTS
from wmbridge.protocols.acrios import AcriosError, decode, encode
from wmbridge.protocols.acrios_all import DOWNLINKS, UPLINKS

messages = [(UPLINKS if line[0] == "u" else DOWNLINKS, bytes.fromhex(line.split()[1])) for line in sys.stdin]
reassembly = acrios_reports.Reassembly()
for table, message in messages:
    name, fields = decode(table, message)
    print(name, encode(table, name, fields).hex())
    report = reassembly.add(fields["part"]) if name == "error_report" else None
    if report:
        text = report[1]
for kind in ERROR_REPORTS:
    assert [reassembly.add(part) for part in acrios_reports.split(kind, text)][-1] == (kind, text)

def damage_all():
    for table, message in messages * 10:
        at = random.randrange(len(message))
        data = message[:at] + bytes((random.getrandbits(8),)) + message[at + random.getrandbits(2) :]
        try:
            assert encode(table, *decode(table, data)) == data
        except AcriosError as error:
            assert str(error)
    gc.collect()
    return gc.mem_alloc()

random.seed(1)
before = damage_all()
assert damage_all() - before < 2000
"""
    output = micropython(script, heap="256k", stdin="".join(f"{way} {data.hex()}\n" for way, data in MESSAGES))
    assert output.splitlines() == [f"{decode(TABLES[way], data)[0]} {data.hex()}" for way, data in MESSAGES]
