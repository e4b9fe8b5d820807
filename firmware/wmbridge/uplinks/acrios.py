"""The uplink that makes the bridge act as an ACRIOS converter.

The link's task listens to the server all the time, and `Orders` obeys each downlink at once. What takes time,
a scan or a gathering, is left for the task here, which also keeps the schedule and sends the beacons.
"""

import asyncio

from wmbridge import log
from wmbridge.compat import const, load
from wmbridge.protocols.acrios import EPOCH
from wmbridge.uplinks.acrios_link import Link
from wmbridge.uplinks.acrios_listening import Gathering, Scan, Tuner
from wmbridge.uplinks.acrios_orders import Orders, rare
from wmbridge.uplinks.acrios_state import State

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from wmbridge.interfaces import Settings
    from wmbridge.pipeline.heard import Heard
    from wmbridge.protocols.acrios import Fields

_FIRMWARE_VERSION = b"\x02\x0d\x0b"  # that of the manual's converter
_RESET_REASONS = {"power on": 3, "software": 4, "soft reset": 4, "watchdog": 5}
_MODEM_FIELDS = ("area_code", "cell_id", "tau_s", "active_timer_s", "sleep_failure_time", "sleep_failures")

_HOUR_S = const(3600)
_LOOK_S = const(60)  # the longest that a newly set clock goes unnoticed
_LONGEST_MONTH_S = const(31 * 86400)
_LONGEST_TALK_S = const(60)
_ANNOUNCEMENTS = const(3)
_AFTER_SCAN_MS = const(1000)  # for the server to answer the end of a scan, before the gathering that follows
_RESTARTS_CYCLE = const(2)  # a planned gathering's `deferred`


class Acrios:
    def __init__(self, bridge: "Any", settings: "Settings") -> None:
        self._bridge = bridge
        self._settings = settings
        self._clock = bridge.clock
        self._imei, imsi, self._announcement = rare("announcement", bridge, settings)
        prefix = imsi.encode() + b"\0" if settings["prefix"] == "imsi" else settings["prefix"]
        self._link = Link(bridge, settings, prefix)
        self._state = State(bridge.port.storage, self._clock, settings["period_min"])
        self._orders = Orders(bridge, settings, self._link, self._state, self._imei)
        self._tuner = Tuner(bridge, settings["switch_modes"])
        self._activity = "starting"
        self._listening: Scan | Gathering | None = None
        self._gather_now = False
        self._undelivered = False  # the last gathering went into the void, so it is done again when the server is back
        self._crash_is_known = False  # to the server, if there was one
        self._counter = 0
        self._beacon_s = self._gathered_s = self._clock.uptime_s()
        self._retry_s = 0
        bridge.listeners.append(self._hear)

    def _hear(self, heard: "Heard") -> None:
        if self._listening:
            self._listening.hear(heard)

    def upload(self) -> None:
        self._gather_now = True
        self._link.wake.set()

    def diag(self) -> "dict[str, Any]":
        link = self._link
        return {
            "state": self._activity,
            "imei": self._imei,
            "server_silent": link.silent,
            "error": link.error,
            "ids": len(self._state.ids()) // 4,
            "counters": link.counters.values,
        }

    async def run(self) -> None:
        tasks = [asyncio.create_task(self._link.run(self._orders.obey)), asyncio.create_task(self._work())]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    def _count(self) -> int:
        self._counter = (self._counter + 1) & 0xFF
        return self._counter

    async def _work(self) -> None:
        link, state = self._link, self._state
        await self._start_up()
        while True:
            self._activity = "idle"
            state.follow_clock()
            if self._orders.scan:
                await self._run_scan(*self._orders.scan)
            elif self._plan_is_due():
                await self._run_plan()
            elif self._beacon_wait_s() <= 0 and not self._gather_now:  # first, as gatherings may outlast their period
                await link.ready()
                await self._beacon(False)
            elif self._cycle_wait_s() <= 0:
                state.restart_cycle()
                await self._gather()
            elif self._gather_now:
                await self._gather()
            else:
                await link.wait(lambda: self._wait_s() <= 0, min(self._wait_s(), _LOOK_S) * 1000)

    def _wait_s(self) -> int:
        if self._orders.scan or self._gather_now:
            return 0
        plan_s = self._state.plan_s
        wait_s = min(self._cycle_wait_s(), self._beacon_wait_s())
        return wait_s if plan_s is None else min(wait_s, plan_s - self._clock.uptime_s())

    def _plan_is_due(self) -> bool:
        return self._state.plan_s is not None and self._state.plan_s <= self._clock.uptime_s()

    def _cycle_wait_s(self) -> int:
        """A gathering that is due lets the server finish what it is saying, but not for long."""
        wait_s = self._scheduled_wait_s()
        talk_s = self._link.ordered_s + self._settings["reply_timeout_s"] - self._clock.uptime_s()
        return max(wait_s, min(talk_s, wait_s + _LONGEST_TALK_S))

    def _scheduled_wait_s(self) -> int:
        state, send_once, now = self._state, self._settings["send_once"], self._clock.now()
        last = state.numbers["cycle_time"]
        if not (send_once and send_once["monthly"]) or now is None or last is None:
            return state.cycle_s + state.period_s() - self._clock.uptime_s()
        if last > now + _LONGEST_MONTH_S:  # the clock was far ahead
            last = state.numbers["cycle_time"] = now
        return load("wmbridge.uplinks.acrios_monthly").next_slot(send_once, self._imei, last) - now

    def _beacon_wait_s(self) -> int:
        """A silent server is tried again sooner, and so is one that has not yet said which meters it wants."""
        period_s = self._state.beacon_period_s()
        if self._link.silent:
            period_s = min(period_s, self._retry_s or _LOOK_S)
        elif not self._state.ids() and not self._settings["send_once"]:
            period_s = min(period_s, _HOUR_S)
        return self._beacon_s + period_s - self._clock.uptime_s()

    async def _start_up(self) -> None:
        link = self._link
        await link.ready()
        log.info("acrios", "converter %s calls %s:%d" % (self._imei, self._settings["host"], self._settings["port"]))
        for _ in range(min(_ANNOUNCEMENTS, self._settings["attempts"])):
            link.send_bytes(self._announcement)
            if await link.hear(link.timeout_ms, bool):
                break
        while link.answers == ["bootloader"] and await link.hear(link.timeout_ms, bool):
            pass
        self._announcement = b""
        await self._beacon(True)

    def _report_crash(self) -> None:
        self._crash_is_known = True
        mark = rare("crash_mark", self._bridge)
        if mark not in (None, self._state.numbers["reported_crash"]):
            self._link.send_all(rare("requested_report", self._bridge, "SHORT", b""))
            self._state.remember(reported_crash=mark)

    def _beacon_fields(self, first: bool) -> "Fields":
        uptime_s = self._clock.uptime_s()
        boot_time = max(0, (self._clock.boot_time or 0) - EPOCH)
        fields: Fields = dict.fromkeys(_MODEM_FIELDS, 0)
        fields.update(self._orders.status())
        fields.update(
            counter=self._count(),
            reason=int(first),
            uptime_s=uptime_s,
            since_tau_s=uptime_s,
            awake_s=uptime_s,
            last_gathering=(boot_time + self._gathered_s) & 0xFFFFFFFF,
            time=(boot_time + uptime_s) & 0xFFFFFFFF,
            firmware=_FIRMWARE_VERSION,
            reset_reason=_RESET_REASONS.get(self._bridge.port.reset_cause(), 0),
            reserved=bytes(3),
            battery_wait_s=0,
            cpu_c=0,
        )
        return fields

    async def _beacon(self, first: bool) -> None:
        link = self._link
        self._beacon_s = self._clock.uptime_s()
        answered = await link.ask("beacon", self._beacon_fields(first))
        self._retry_s = 0 if answered else min(self._retry_s * 2 or _LOOK_S, _HOUR_S)
        self._gather_now |= answered and self._undelivered
        if answered and not self._crash_is_known:
            self._report_crash()
        if self._state.orders or self._settings["send_once"] or link.answers not in ([], ["ack"]):
            return
        # A converter that nobody has configured follows up with an empty gather report.
        if not await link.hear(link.timeout_ms if answered else 0, bool):
            await self._gather()

    async def _run_scan(self, name: str, fields: "Fields") -> None:
        link, orders = self._link, self._orders
        self._activity = "scanning"
        orders.running, orders.scan = orders.scan, None
        earlier_plan = self._state.orders.get("plan_gathering")

        def stop() -> bool:
            is_new_plan = self._state.orders.get("plan_gathering") is not earlier_plan
            return bool(orders.scan) or (is_new_plan and self._plan_is_due())

        scan = self._listening = Scan(link, self._tuner, name == "payload_scan")
        await scan.run(fields["steps"], self._clock.uptime_s, stop)
        self._listening = orders.running = None
        if not orders.scan:
            link.send("scan_done")
            await link.wait(stop, _AFTER_SCAN_MS)
            self._gather_now = True

    async def _run_plan(self) -> None:
        plan = self._state.orders["plan_gathering"]
        self._state.end_plan()
        if plan["deferred"] == _RESTARTS_CYCLE:
            self._state.restart_cycle()
        await self._gather(plan)

    async def _gather(self, plan: "Fields | None" = None) -> None:
        link, state, send_once = self._link, self._state, self._settings["send_once"]
        times = plan or state.config()
        ids = state.ids()
        total_s = times["entry_s"] * (1 if send_once else len(ids) // 4)
        if send_once and not plan:
            total_s = send_once["listen_s"]

        def stop() -> bool:
            return bool(self._orders.scan) or self._plan_is_due() or (state.ids() != ids and not send_once)

        self._activity, self._gathered_s = "gathering", self._clock.uptime_s()
        self._orders.running = ("plan_gathering", plan) if plan else None
        gathering = self._listening = Gathering(link, self._tuner, None if send_once else ids)
        await gathering.run(times, total_s, stop)
        self._listening = self._orders.running = None
        self._gather_now = state.ids() != ids and not send_once  # the report's bits would mean other meters
        if self._gather_now or (stop() and not gathering.count):
            return
        link.counters.add("gatherings")
        report = {"counter": self._count(), "found": gathering.found, "meter_count": min(gathering.count, 255)}
        answered = await link.ask("send_once_done" if send_once else "gather_report", report)
        self._undelivered = not answered and bool(ids or send_once)
        if answered and state.ids("set_sontex_ids"):
            await link.ask("sontex_report", {"counter": self._count(), "id_count": 0})
