"""Cuts the power at each flash write of a scenario, boots again, and checks what the outbox holds."""

import json

from support.flash import Flash, PowerCut
from support.outbox_rig import NOON, Rig, meter_of, number_of, telegram

METERS = 12


class Scenario:
    """Spools before and after the clock is set, fills up and thins, delivers a part, and stops cleanly."""

    def __init__(self):
        self.seqs = {}  # telegram number -> seq
        self.flushed = 0  # every number below this was on flash
        self.delivered = set()
        self.counters = {}

    def hear(self, rig, count):
        for _ in range(count):
            number = len(self.seqs)
            self.seqs[number] = rig.outbox.next_seq
            rig.hear(number % METERS, number, 250)
        rig.outbox.flush()
        self.flushed = len(self.seqs)
        self.thinning = rig.outbox.diag()["spool_kb"] >= 56 or self.thinning
        rig.wait(1)

    def deliver(self, rig, count):
        for heard in rig.deliver(count):
            self.delivered.add(number_of(heard.telegram))
        rig.outbox.rewind()

    def play(self):
        self.thinning = False
        rig = Rig("/flash/state", time=None)
        self.counters = rig.counters
        self.hear(rig, 3)
        self.hear(rig, 2)
        rig.clock.set(NOON)
        self.hear(rig, 20)
        self.deliver(rig, 18)
        for _ in range(8):
            self.hear(rig, 26)
        self.deliver(rig, 30)
        self.hear(rig, 4)
        rig.outbox.close()


def check(scenario):
    rig = Rig("/flash/state", time=NOON + 5000)
    assert not [name for name in rig.storage.names() if name.endswith(".bad")]
    fresh = rig.hear(0, 1_000_000)
    assert fresh.seq > max(scenario.seqs.values(), default=0), "a seq repeats"
    found = []
    for heard in rig.deliver():
        number = number_of(heard.telegram)
        if heard.seq != fresh.seq:
            assert heard.telegram == telegram(number % METERS, number, 250) and heard.seq == scenario.seqs[number]
            assert heard.time is None or NOON - 5 <= heard.time < NOON + 60, (number, heard.time - NOON)
            found.append(number)
    assert found == sorted(set(found)), "out of order, or twice"
    assert not rig.counters["dropped_damaged"]
    kept = scenario.delivered | set(found)
    due = range(scenario.flushed)
    if scenario.thinning:
        newest = {meter_of(telegram(number % METERS, 0)): number for number in sorted(kept)}
        assert all(newest[number % METERS] >= number for number in due[-METERS:])
        due = [number for number in survivors if number < scenario.flushed]
    lost = [number for number in due if number not in kept]
    assert not lost, ("flushed, but lost", lost, scenario.flushed, scenario.thinning)
    return kept


def attempt(cut_at):
    flash = blank.boot()
    flash.cut_at = cut_at
    scenario = Scenario()
    try:
        scenario.play()
    except PowerCut:
        pass
    flash.boot()
    return scenario, flash.writes


blank = Flash(32)
blank.format()
survivors = ()
whole, writes = attempt(None)
survivors = check(whole)  # what thinning keeps when nothing interrupts it
for cut_at in range(1, writes + 1):
    check(attempt(cut_at)[0])
print(json.dumps({"cuts": writes, "telegrams": len(whole.seqs), "thinned": whole.counters["dropped_thinned"]}))
