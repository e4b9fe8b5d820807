"""Thirty days without a broker on littlefs, in virtual time: 200 meters, of which 10 are configured."""

import gc
import json
import random
import sys

from support.flash import Flash
from support.outbox_rig import NOON, Rig, meter_of

METERS = 200
CONFIGURED = range(10)
SILENT_AFTER_DAY_2 = 199
capacity_kb, interval_s = int(sys.argv[1]), int(sys.argv[2])

flash = Flash(capacity_kb // 4 + 16)
flash.format()
flash = flash.boot()
random.seed(30)
rig = Rig("/flash/state", capacity_kb, configured=CONFIGURED)
newest = [0] * METERS
heap = [0] * 30
heard = 0
for day in range(30):
    while rig.elapsed_ms < (day + 1) * 86_400_000:
        for meter in range(METERS - (day >= 2)):
            heard += 1
            newest[meter] = rig.hear(meter, heard, random.randint(40, 100)).seq
            # The seconds in between would each find nothing to do.
            rig.elapsed_ms += interval_s * 1000 // METERS - 1000
            rig.wait(1)
    gc.collect()
    heap[day] = gc.mem_alloc()

days = [set() for _ in range(METERS)]
kept = [0] * METERS
last_seq = 0
for entry in rig.deliver():
    assert entry.seq > last_seq
    last_seq = entry.seq
    meter = meter_of(entry.telegram)
    kept[meter] += 1
    days[meter].add((entry.time - NOON) // 86400)
    if entry.seq == newest[meter]:
        newest[meter] = None

others = range(len(CONFIGURED), SILENT_AFTER_DAY_2)
result = {
    "heard": heard,
    "kept": sum(kept),
    "counters": rig.counters.values,
    "without_newest": [meter for meter in range(METERS) if newest[meter]],
    "fewest_days_configured": min(len(days[meter]) for meter in CONFIGURED),
    "fewest_days_other": min(len(days[meter]) for meter in others),
    "latest_first_day": max(min(days[meter]) for meter in others),
    "fewest_configured": min(kept[meter] for meter in CONFIGURED),
    "most_other": max(kept[meter] for meter in others),
    "heap_growth": max(heap[15:]) - max(heap[2:15]),
    "erases": sum(flash.erases),
    "most_erases_of_a_block": max(flash.erases),
    "files_left": sorted(rig.storage.names()),
}
print(json.dumps(result))
