"""Supervise radios given as TYPE=PORT, and print the first COUNT telegrams. Runs on both runtimes."""

import asyncio
import sys

from wmbridge.config.radios import radio
from wmbridge.ports.desktop import Desktop
from wmbridge.radios.supervisor import Supervisor


async def main(count, *radios):
    port = Desktop({"name": "test"}, ".", ".")
    left = [int(count)]
    done = asyncio.Event()

    def receiver(name):
        def deliver(telegram, rssi_dbm):
            print("heard", name, telegram.hex(), rssi_dbm)
            left[0] -= 1
            if not left[0]:
                done.set()

        return deliver

    tasks = []
    for name, path in (each.split("=") for each in radios):
        supervisor = Supervisor(radio({"type": name, "port": path}), port, receiver(name))
        tasks.append(asyncio.create_task(supervisor.run(lambda: None)))
    await asyncio.wait_for(done.wait(), 120)


asyncio.run(main(*sys.argv[1:]))
