import io
import json
import socket

import pytest

from support.acrios_captures import CAPTURES, captured
from wmbridge_tools.cli import main


@pytest.fixture
def acrios(capsys, monkeypatch):
    def call(*arguments, stdin=""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        return main(["acrios", *arguments]), *capsys.readouterr()

    return call


def test_decode_explains_a_message_in_words(acrios):
    status, out, _ = acrios("decode", *"F3 08 17 87 19 92 93 44 D7 FF 01".split())  # noqa: SIM905
    assert (status, out.splitlines()) == (
        0,
        [
            "scan report (uplink)",
            "  meters  type 8 (heat cost allocation), id 92198717, manufacturer QDS, rssi_dbm -41, mode T/C",
        ],
    )


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ([captured("F0FF")[3].hex()], {"time": "2024-05-17T12:57:00Z", "firmware": "2.13.11", "battery_mv": 3603}),
        ([captured("F9")[0].hex()], {"package": "LQFP48", "flash_kb": 256, "version": "6.14"}),
        (["0x01 0x90 0x82 0xCB 0x01"], {"direction": "downlink", "message": "set_ids", "ids": ["01cb8290"]}),
        (["F4_06_02"], {"found_indexes": [1]}),
        ([captured("F00033")[0].hex()], {"index": 0, "telegram": captured("F00033")[0][9:].hex().upper()}),
        ([captured("F00033")[0][8:].hex()], {"direction": "uplink", "message": "legacy_data_report"}),
        (["08", "--direction", "uplink"], {"message": "legacy_data_report"}),
        ([b"901405710058915\0\xfb".hex()], {"message": "scan_done"}),
    ],
)
def test_decode_gives_the_values_as_json(acrios, arguments, expected):
    assert expected.items() <= json.loads(acrios("decode", "--json", *arguments)[1]).items()


def test_decode_reads_every_capture_and_puts_the_error_report_together(acrios):
    lines = "\r\n\n".join(message.hex(" ") for _, message in CAPTURES)
    status, out, _ = acrios("decode", "--json", "-", stdin=lines)
    messages = [json.loads(line) for line in out.splitlines()]
    assert status == 0
    assert [message["direction"] for message in messages] == [direction + "link" for direction, _ in CAPTURES]
    assert [message["report"][0] for message in messages if "report" in message] == ["R]: Signal level 19"]
    assert all(line.isprintable() for line in acrios("decode", "-", stdin=lines)[1].split("\n"))


def test_decode_goes_on_after_a_bad_line(acrios):
    status, out, error = acrios("decode", "-", stdin="02 00\nFB\n")
    assert (status, out) == (2, "scan done (uplink)\n")
    assert error == "wmbridge: line 1: set_config: s_mode_s is cut off\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["decode", "F"], "pairs of hex digits"),
        (["decode", "F5"], "unknown command F5"),
        (["serve", "--scan-minutes", "0"], "name 1 to 240 meters"),
        (["serve", "--meter", "12345678=0011"], "32 digits are needed"),
        (["serve", "--config", "missing.json"], "no such file"),
    ],
)
def test_bad_input_is_named(acrios, arguments, cause):
    status, _, error = acrios(*arguments)
    assert status == 2
    assert cause in error


def test_serve_listens_on_loopback_and_says_if_the_port_is_taken(acrios):
    status, _, error = acrios("serve", "--port", "0", "--duration", "1")
    assert (status, error[:23]) == (0, "listening on 127.0.0.1:")
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        status, _, error = acrios("serve", "--port", str(taken.getsockname()[1]))
    assert status == 2
    assert "cannot listen on 127.0.0.1" in error
