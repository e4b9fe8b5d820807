"""Interrupt supervised radios, given as TYPE=PORT, and then use them as someone at the prompt would."""

import asyncio
import sys

from wmbridge.config.radios import radio
from wmbridge.ports.desktop import Desktop
from wmbridge.radios.supervisor import Supervisor

KEY = "00" * 16
port = Desktop({"name": "test"}, ".", ".")
radios = [
    Supervisor(radio({"type": name, "port": path}), port, print)
    for name, path in (each.split("=") for each in sys.argv[1:])
]


async def bridge():
    tasks = [asyncio.create_task(each.run(lambda: None)) for each in radios]
    while any(each.state != "listening" for each in radios):
        await asyncio.sleep(0.05)
    raise KeyboardInterrupt(tasks)


def interrupt_at_a_link_status(direction, frame):
    if frame[1:3] == b"\x83\x07":
        raise KeyboardInterrupt


try:
    asyncio.run(bridge())
except KeyboardInterrupt:
    print("loaded:", [name for name in sys.modules if name[-8:] in ("commands", "messages", "s.fields")])

im871a, mip, extender = (each.commands() for each in radios)
for commands in (im871a, mip, extender):
    commands.configure(attach_rssi=False)
    print(commands.identify()["firmware"], commands.settings()["attach_rssi"])
im871a.configure(rtc=True, device_id="f2345678")
im871a.set_rtc(0xF0000000)
im871a.set_decryption_key(0, "KAM", "12345678", 1, 7, KEY)
print(im871a.rtc() >> 28, im871a.settings()["device_id"], im871a.status()["sent"])
print("error rate", im871a.link_test(packets=10, interval_ms=10)["error_rate_percent"])
print(mip.read_eeprom(0x10), "serial_number" in repr(mip))
extender.add_calendar_item("upload", "2100-02-28 06:00", "months")
extender.add_filter(device_id="1234****")
extender.set_otaa("0102030405060708", KEY)
print(extender.calendar()[0]["time"], extender.filters()[0]["device_id"], extender.lorawan()["app_eui"])
try:
    extender.set_time("noon")
except Exception as error:
    print(error)
im871a.trace = interrupt_at_a_link_status
try:
    im871a.link_test(packets=60000)
except KeyboardInterrupt:
    print("interrupted")
