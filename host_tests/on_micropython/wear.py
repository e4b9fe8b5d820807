"""Counts what a spool holds, and the erases of a steady outage, on a file system of a board's size."""

import json
import sys

from support.flash import BLOCK, Flash
from support.outbox_rig import Rig

TELEGRAMS_A_SECOND = 1
FIRMWARE_BLOCKS = 100
disk_kb, capacity_kb = int(sys.argv[1]), int(sys.argv[2])

flash = Flash(disk_kb * 1024 // BLOCK)
flash.format()
flash = flash.boot()
with open("/flash/firmware", "wb") as file:
    for _ in range(FIRMWARE_BLOCKS):
        file.write(bytes(BLOCK))
rig = Rig("/flash/state", capacity_kb)
whole = seconds = 0
while not whole or seconds < 5 * whole // 4 // TELEGRAMS_A_SECOND:
    for _ in range(TELEGRAMS_A_SECOND):
        heard = rig.hear(rig.outbox.next_seq % 200, seconds)
    rig.wait(1)
    seconds += 1
    if not whole and rig.counters["dropped_thinned"]:
        whole = heard.seq
per_day = 86400 / seconds
result = {
    "telegrams_before_thinning": whole,
    "erases_a_day": round(sum(flash.erases) * per_day),
    "of_the_busiest_block": round(max(flash.erases) * per_day),
    "storage_errors": rig.counters["storage_errors"],
}
print(json.dumps(result))
