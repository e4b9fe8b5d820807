import asyncio
import contextlib
import random

import pytest

from support.acrios_captures import CAPTURES, captured
from support.virtual_site import Site, telegram
from support.virtual_time import run
from wmbridge.protocols.acrios import decode, encode
from wmbridge.protocols.acrios_all import DOWNLINKS, UPLINKS
from wmbridge.wmbus.address import meter_id
from wmbridge_tools.acrios.server import Policy, Server, id_text

HERE = ("127.0.0.1", 1)
# Each meter's mode, and its signal at the two bridges.
METERS = {
    "11111111": ("T", -60, -90),
    "22222222": ("C", -95, -70),
    "33333333": ("S", -65, -66),
    "44444444": ("S", None, -99),
    "55555555": ("T", -100, None),
}
BEST = {"north": ["11111111", "33333333", "55555555"], "south": ["22222222", "44444444"]}


class Desk:
    """A server, and all that it has put out."""

    def __init__(self, **policy):
        self.sent, self.telegrams, self.said = [], [], []
        self.deliver = lambda address, data: self.sent.append(data)
        self.server = Server(
            Policy(**policy),
            lambda address, data: self.deliver(address, data),
            lambda imei, heard: self.telegrams.append((imei, heard)),
            self.said.append,
        )

    def answers(self, message, address=HERE):
        self.sent.clear()
        self.server.receive(address, message, 0)
        return [decode(DOWNLINKS, data)[0] for data in self.sent]


class Building:
    """Two bridges, their meters and one server, with a share of the datagrams lost each way."""

    def __init__(self, folder, loss, seed):
        self._chance, self._loss = random.Random(seed), loss
        self.lost = 0
        self.sites = {name: Site(folder, name=name, acrios={"host": "127.0.0.1"}) for name in BEST}
        self.start_server()
        for name, site in self.sites.items():
            site.on_uplink = lambda data, name=name: self._carry(self._reach_server, name, data)

    def start_server(self):
        self.desk = Desk(scan_minutes=1, listen_s=15, period_min=10)
        self.desk.deliver = lambda address, data: self._carry(self.sites[address[0]].say, data)

    def _reach_server(self, name, data):
        self.desk.server.receive((name, len(self.sites[name].sockets)), data, asyncio.get_running_loop().time())

    def _carry(self, deliver, *arguments):
        if self._chance.random() < self._loss:
            self.lost += 1
        else:
            asyncio.get_running_loop().call_later(self._chance.uniform(0.01, 0.2), deliver, *arguments)

    def assigned(self):
        converters = self.desk.server.converters.values()
        return {each.address[0]: list(map(id_text, each.assigned)) for each in converters if each.has_ids}

    def readings(self):
        names = {site.diag_of("acrios")["imei"]: name for name, site in self.sites.items()}
        return {(names.get(imei), meter_id(heard)) for imei, heard in self.desk.telegrams}

    async def live_until_all_is_read(self, limit_s):
        wanted = {(name, number) for name in BEST for number in BEST[name]}
        for second in range(limit_s):
            if self.assigned() == BEST and self.readings() >= wanted:
                return
            self.desk.server.tick(asyncio.get_running_loop().time())
            for number, (mode, *signals) in METERS.items():
                for site, rssi_dbm in zip(self.sites.values(), signals, strict=True):
                    if rssi_dbm and second % 10 == int(number[0]):
                        site.modules[0].hear(telegram(number, second), rssi_dbm, mode)
            await asyncio.sleep(1)
        raise AssertionError("\n".join(self.desk.said))


def in_building(folder, loss, seed, scenario):
    async def main():
        building = Building(folder, loss, seed)
        async with contextlib.AsyncExitStack() as stack:
            for site in building.sites.values():
                await stack.enter_async_context(site)
            await scenario(building)

    run(main())


@pytest.mark.parametrize("seed", range(8))
def test_two_bridges_get_from_first_boot_to_readings_though_datagrams_are_dropped(tmp_path, seed):
    async def scenario(building):
        await building.live_until_all_is_read(1500)
        assert building.lost >= 3
        assert [site.diag_of("acrios")["ids"] for site in building.sites.values()] == [3, 2]

    in_building(tmp_path, 0.3, seed, scenario)


def test_a_restarted_server_and_a_rebooted_bridge_find_each_other_again(tmp_path):
    async def scenario(building):
        await building.live_until_all_is_read(200)
        assert len(building.desk.telegrams) == len(METERS)
        building.desk.telegrams.clear()
        await building.sites["north"].reboot()
        await building.live_until_all_is_read(700)
        building.start_server()
        await building.live_until_all_is_read(4000)

    in_building(tmp_path, 0, 0, scenario)


def test_it_leads_the_converter_of_the_manual_to_readings():
    desk = Desk(modes=("S", "T/C", "M"), scan_minutes=20)
    assert desk.answers(captured("F9")[0]) == ["boot"]
    assert desk.answers(captured("F0FF")[0]) == ["set_config"]
    confirmed = {**decode(DOWNLINKS, desk.sent[0])[1], "id_count": 0, "version": 2}
    desk.answers(encode(UPLINKS, "config_ack", confirmed))
    assert desk.sent == captured("04")
    assert [desk.answers(report) for report in captured("F3")] == [["ack"], ["ack"]]
    assert desk.answers(b"\xfb") == ["set_ids"]
    assert desk.answers(captured("F6")[0]) == ["set_ids"]  # not the checksum of that list
    assert desk.answers(captured("F6")[1]) == ["plan_gathering"]
    report = captured("F000")[0]
    assert desk.answers(b"901405710058915\0" + report) == []
    assert desk.telegrams == [("868333035037098", report[9:])]
    for part in captured("F1"):
        assert desk.answers(part) == []
    assert 'error report STDOUT_RAW: "R]: Signal level 19' in desk.said[-1]


def test_meters_that_do_not_fit_the_best_converter_go_to_the_next():
    desk = Desk()
    beacon = decode(UPLINKS, captured("F0FF")[1])[1]
    for imei, rssi_dbm in (("1", -50), ("2", -80)):
        desk.answers(encode(UPLINKS, "beacon", {**beacon, "imei": imei}), (imei, 0))
        for number in range(300):
            meter = {"type": 7, "id": number.to_bytes(4, "little"), "manufacturer": 1, "rssi_dbm": rssi_dbm, "mode": 1}
            desk.answers(encode(UPLINKS, "scan_report", {"meters": [meter]}), (imei, 0))
        desk.answers(b"\xfb", (imei, 0))
    first, second = (set(converter.assigned) for converter in desk.server.converters.values())
    assert (len(first), len(second), first & second) == (240, 60, set())


def test_bad_messages_change_nothing_and_are_counted():
    desk = Desk()
    desk.answers(captured("F0FF")[0])
    before = repr(desk.server.converters)
    beacon = captured("F0FF")[0]
    bad = [b"", beacon[:30], b"\xf3\x07", b"\xf0\xfe\x01", b"\xfb\0", b"\xf4" * 2000, b"\xf5", bytes(20)]
    for message in [*bad, beacon.replace(b"868", b"\x1b[2")]:
        assert desk.answers(message) == []
    assert desk.server.dropped == {"short": 4, "oversized": 2, "unknown": 1, "malformed": 2}
    assert (repr(desk.server.converters), desk.telegrams) == (before, [])


def test_damaged_messages_never_stop_it():
    desk, chance = Desk(), random.Random(3)
    uplinks = [message for direction, message in CAPTURES if direction == "up"]
    for now in range(3000):
        message = bytearray(chance.choice(uplinks))
        message[chance.randrange(len(message))] = chance.randrange(256)
        desk.answers(bytes(message[: chance.choice([None, None, 2, 20])]), ("127.0.0.1", now % 3))
        desk.server.tick(now)
    assert desk.answers(captured("F406")[0])[0] == "ack"
    assert all(line.isprintable() for line in desk.said)
