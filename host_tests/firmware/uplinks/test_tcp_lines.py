import asyncio

from support.console_rig import Rig, in_rig, plain_telegram
from support.virtual_time import run

lines = in_rig(tcp_lines=True, console=False)


@lines
async def test_a_client_gets_rtl_wmbus_lines_of_what_is_heard_while_it_is_there(rig):
    rig.hear(plain_telegram(1))
    client = await rig.connect()
    rig.hear(plain_telegram(33225544), None, "mip")
    rig.bridge.clock.set(1549696458)
    rig.hear(plain_telegram(33225544), -67)
    await asyncio.sleep(1)
    assert client.received.decode().splitlines() == [
        "S1;1;1;1970-01-01 00:00:00.000;0;0;33225544;0x1444ae4c4455223368077a00000000041389e20100",
        "T1;1;1;2019-02-09 07:14:18.000;-67;-67;33225544;0x1444ae4c4455223368077a00000000041389e20100",
    ]


@lines
async def test_a_stalled_client_loses_lines_alone_and_they_are_counted(rig):
    stalled, quick = await rig.connect(), await rig.connect()
    stalled.reading.clear()
    for number in range(300):
        rig.hear(plain_telegram(number))
        await asyncio.sleep(0.01)
    stalled.reading.set()
    await asyncio.sleep(1)
    assert quick.received.count(b"\n") == 300
    assert stalled.received.count(b"\n") == 300 - rig.bridge.services["tcp_lines"].diag()["dropped_slow_client"] < 50


@lines
async def test_a_third_client_gets_only_the_place_of_one_that_hung_up(rig):
    first, second, third = [await rig.connect() for _ in range(3)]
    assert third.closed
    second.hang_up()
    rig.hear(plain_telegram(1))
    await asyncio.sleep(1)
    assert second.received == first.received != b""
    fourth = await rig.connect()
    assert [client.closed for client in (first, second, fourth)] == [False, True, False]
    assert rig.bridge.services["tcp_lines"].diag()["refused_clients"] == 1


def test_a_taken_port_is_tried_again_and_closed_at_the_end(tmp_path):
    async def scenario():
        rig = Rig(tmp_path, tcp_lines={"port": 4000, "address": "127.0.0.2"}, console=False)
        rig.taken_ports.add(4000)
        async with rig:
            await asyncio.sleep(100)
            rig.taken_ports.clear()
            await asyncio.sleep(30)
            assert list(rig.listening) == [("127.0.0.2", 4000)]
            client = await rig.connect()
        assert client.closed and not rig.listening

    run(scenario())
