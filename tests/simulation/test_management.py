"""The example management system and its chargers over real WebSockets, with limits that each test dictates."""

import asyncio
import contextlib
import functools
import json
from datetime import datetime, timedelta

import httpx
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from app.domain.dispatch import DispatchAnswer, DispatchCall, Fallback, PlugFallback, Setpoint
from app.formats.exports.ocpp_live import fallback_profile, session_profile
from app.simulation.cars import Car
from app.simulation.clock import Clock
from app.simulation.management import Charger, ManagementSystem
from app.simulation.site import Site, chargers_of

START = datetime.fromisoformat("2026-01-15T18:00:00Z")
PLUGS = ["1", "2", "3"]
STATION = {"id": "S", "bus": "b", "charger_kw": 23, "charger_a": 32, "plugs": [{"id": plug} for plug in PLUGS]}
GRID = {"buses": [{"id": "b", "kv": 0.4}], "stations": [STATION]}


def run(test):
    @functools.wraps(test)
    def in_a_loop(**arguments):
        asyncio.run(test(**arguments))

    return in_a_loop


class Dictated:
    """Answers with the amperes that it is told for each plug, and keeps the calls."""

    def __init__(self):
        self.limits_a, self.fallbacks_a, self.sequence, self.calls = [20, 10, 0], [6, 6, 6], 0, []
        self.client = httpx.AsyncClient(base_url="http://dispatch", transport=httpx.MockTransport(self.answer))

    def answer(self, request):
        version = request.url.params["ocpp"]
        found = self.fallback(version) if request.method == "GET" else self.dispatch(version, request.content)
        return httpx.Response(200, json=found.model_dump(mode="json"))

    def fallback(self, version):
        plugs = [
            PlugFallback(station="S", plug=plug, limit_a=amperes, limit_kw=0.69 * amperes)
            for plug, amperes in zip(PLUGS, self.fallbacks_a, strict=True)
        ]
        plugs = [plug.model_copy(update={"ocpp": fallback_profile(version, plug)}) for plug in plugs]
        return Fallback(version=str(self.fallbacks_a), plugs=plugs, warnings=[])

    def dispatch(self, version, body):
        call = DispatchCall.model_validate(json.loads(body))
        self.calls.append(call)
        self.sequence += 1
        until, setpoints = call.at + timedelta(seconds=call.valid_seconds), []
        for session in call.sessions:
            limit_a, fallback_a = (each[PLUGS.index(session.plug)] for each in (self.limits_a, self.fallbacks_a))
            one = Setpoint(
                id=session.id,
                limit_a=limit_a,
                limit_kw=0.69 * limit_a,
                reason="held" if session.offline else "plan",
                fallback_a=fallback_a,
            )
            setpoints.append(one.model_copy(update={"ocpp": session_profile(version, session, one, call.at, until)}))
        return DispatchAnswer(
            at=call.at,
            valid_until=until,
            sequence=self.sequence,
            warnings=[],
            setpoints=setpoints,
            fallback_version=str(self.fallbacks_a),
        )


@contextlib.asynccontextmanager
async def charging(version="1.6", connectors=1):
    """Three cars that have drawn 20, 10 and 0 A for a while."""
    clock, service = Clock(START), Dictated()
    cars = [Car(plug, "S", plug, START, START + timedelta(hours=1), 50, says={"energy_kwh": 9}) for plug in PLUGS]
    site = Site(clock, chargers_of(GRID, clock, version, connectors), cars, reply_seconds=1)
    async with site.managed(service.client, "grid"):
        assert await after(site, 30) == [20, 10, 0]
        yield site, service


async def after(site, seconds):
    """Each plug's amperes."""
    async for _ in site.play(site.clock.now() + timedelta(seconds=seconds)):
        pass
    return [charger.draw_a(number)[0] for charger in site.chargers for number in charger.connectors]


def defaults_a(site):
    installed = [profile for charger in site.chargers for profile in charger.profiles.installed]
    return [profile.periods[0]["limit"] for profile in installed if profile.purpose == "TxDefaultProfile"]


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@pytest.mark.parametrize("connectors", [1, 2])
@run
async def test_dispatch_hears_who_is_plugged_in_and_what_they_draw(version, connectors):
    async with charging(version, connectors) as (site, service):
        first, second, _ = service.calls[-1].sessions
        assert (first.plug, first.current_a, first.energy_kwh, first.offline) == ("1", [20, 20, 20], 9, False)
        assert first.charged_kwh == pytest.approx(20 * 0.6928 * 10 / 3600, abs=1e-3)
        assert (second.plug, second.connector_id) == ("2", connectors)
        site.chargers[0].unplug(1)
        await after(site, 10)
        assert [session.plug for session in service.calls[-1].sessions] == ["2", "3"]
        assert defaults_a(site) == [6, 6, 6] and not any(charger.refusals for charger in site.chargers)


@run
async def test_with_no_management_system_cars_take_free_plugs_and_full_power():
    clock = Clock(START)
    cars = [Car(f"v{n}", "S", None, START, START + timedelta(minutes=n + 1), 50, phases=1) for n in range(4)]
    site = Site(clock, chargers_of(GRID, clock), cars)
    assert await after(site, 30) == [32, 32, 32] and site.cars == cars[3:]
    assert await after(site, 90) == [32, 0, 32] and site.charging_a() == {"a": 64, "b": 0, "c": 0}


@run
async def test_falls_are_sent_first_and_a_steady_limit_only_now_and_then():
    async with charging() as (site, service):
        totals = []
        for charger in site.chargers:
            charger.on_profile = lambda: totals.append(site.charging_a()["a"])
        service.limits_a = [24, 0, 6]
        assert await after(site, 10) == [24, 0, 6]
        assert totals[0] == 20 and totals[2:] == [30]
        assert await after(site, 120) == [24, 0, 6]
        assert len(totals) == 3 + 3 * 4


@pytest.mark.parametrize("fault", ["refusing", "silent", "disconnected"])
@run
async def test_rises_wait_while_a_fall_is_not_accepted(fault):
    async with charging() as (site, service):
        stuck = site.chargers[0]
        stuck.refusing, stuck.reachable = fault == "refusing", fault == "refusing"
        if fault == "disconnected":
            await stuck.disconnect()
        service.limits_a = [6, 6, 18]
        assert await after(site, 30) == [20, 6, 0]
        assert [session.offline for session in service.calls[-1].sessions] == [True, False, False]
        assert await after(site, 100) == [6, 6, 18]  # its profile has ended in the fallback
        stuck.refusing, stuck.reachable, service.limits_a = False, True, [12, 6, 12]
        assert await after(site, 20) == [12, 6, 12]
        assert not service.calls[-1].sessions[0].offline


@run
async def test_a_paused_car_that_is_offline_holds_nobody_back_with_its_fallback():
    async with charging() as (site, service):
        site.chargers[2].reachable = False
        await site.chargers[2].disconnect()
        assert await after(site, 130) == [20, 10, 6]
        service.limits_a = [8, 16, 0]
        assert await after(site, 10) == [8, 16, 6]


@run
async def test_an_old_reading_is_cut_to_a_lower_limit_and_in_the_end_left_out():
    async with charging() as (site, service):
        site.chargers[0].meter_seconds, service.limits_a = 600, [8, 10, 0]
        await after(site, 20)
        assert service.calls[-1].sessions[0].current_a == [8, 8, 8]
        assert service.calls[-1].at - service.calls[-1].sessions[0].read_at == timedelta(seconds=10)
        await after(site, 60)
        assert service.calls[-1].sessions[0].current_a is None


@run
async def test_a_free_plug_that_is_offline_is_named():
    async with charging() as (site, service):
        site.chargers[2].unplug(1)
        await after(site, 10)
        site.chargers[2].reachable = False
        await site.chargers[2].disconnect()
        await after(site, 20)
        assert [(each.station, each.plug) for each in service.calls[-1].offline_plugs] == [("S", "3")]


@run
async def test_an_answer_that_was_overtaken_is_dropped_until_the_later_one_lapses():
    async with charging() as (site, service):
        service.limits_a, service.sequence = [10, 20, 0], -100
        assert await after(site, 20) == [20, 10, 0]
        assert await after(site, 50) == [10, 20, 0]  # as when the grid is stored anew


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@run
async def test_fallbacks_are_sent_when_they_change_and_after_a_boot_even_without_dispatch(version):
    async with charging(version) as (site, service):
        service.fallbacks_a, site.chargers[0].refusing = [0, 6, 12], True
        await after(site, 10)
        assert defaults_a(site) == [6, 6, 6]
        site.chargers[0].refusing = False
        await after(site, 10)
        assert defaults_a(site) == [0, 6, 12]
        site.dispatch_reachable = False
        await site.chargers[1].reboot()
        assert site.chargers[1].draw_a(1)[0] == 32
        assert await after(site, 10) == [20, 6, 0]
        assert await after(site, 120) == [0, 6, 12]


@run
async def test_it_runs_by_itself_on_a_fast_clock_and_turns_unknown_chargers_away():
    clock, service = Clock(START, speed=30), Dictated()
    system = ManagementSystem(service.client, "grid", {"S-1": Charger("S", ["1"])}, now=clock.now, valid_seconds=3600)
    charger = chargers_of(GRID, clock)[0]
    charger.plug_in(1, Car("v", "S", "1", START, START + timedelta(days=1), 50))
    async with asyncio.timeout(60), system.listen("127.0.0.1", 0) as server:
        address, running = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}", asyncio.create_task(system.run())
        await charger.report(address)
        for amperes in (20, 8):
            service.limits_a[0] = amperes
            while charger.draw_a(1)[0] != amperes:
                await asyncio.sleep(0.02)
        async with connect(f"{address}/other", subprotocols=["ocpp1.6"], proxy=None) as stranger:
            with pytest.raises(ConnectionClosed, match="Unknown charger"):
                await stranger.recv()
        running.cancel()
        await charger.disconnect()


async def says(charger, action, payload):
    """What a simulated charger would not say by itself. It then sends no readings of its own."""
    charger.connectors[1].visit.next_reading = START + timedelta(days=1)
    await charger._call((action, payload))


@pytest.mark.parametrize(
    "sample", [{"value": "NaN", "phase": "L1"}, {"value": "", "phase": "L1"}, {"value": "0", "phase": "N"}]
)
@run
async def test_a_sample_that_says_nothing_of_the_draw_is_passed_over(sample):
    async with charging() as (site, service):
        value = {"timestamp": START.isoformat(), "sampledValue": [sample | {"measurand": "Current.Import"}]}
        transaction = int(site.chargers[0].connectors[1].visit.transaction)
        await says(
            site.chargers[0], "MeterValues", {"connectorId": 1, "transactionId": transaction, "meterValue": [value]}
        )
        await after(site, 10)
        assert service.calls[-1].sessions[0].current_a == [20, 20, 20]


@run
async def test_an_evses_other_cable_being_free_does_not_end_its_transaction():
    async with charging("2.0.1") as (site, service):
        charger, now = site.chargers[0], {"timestamp": START.isoformat()}
        event = {"eventType": "Updated", "triggerReason": "Trigger", "seqNo": 9, "evse": {"id": 1, "connectorId": 2}}
        info = {"transactionId": charger.connectors[1].visit.transaction}
        await says(charger, "TransactionEvent", now | event | {"transactionInfo": info})
        for cable, plugs in ((1, ["1", "2", "3"]), (2, ["2", "3"])):
            await says(
                charger, "StatusNotification", now | {"evseId": 1, "connectorId": cable, "connectorStatus": "Available"}
            )
            await after(site, 10)
            assert [session.plug for session in service.calls[-1].sessions] == plugs


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@run
async def test_after_a_restart_it_learns_the_running_transactions(version):
    async with charging(version) as (site, service):
        service.limits_a = [8, 10, 12]
    async with site.managed(service.client, "grid"):
        assert await after(site, 10) == [8, 10, 12]


@run
async def test_a_pause_is_sent_anew_when_the_others_limits_are_to_hold_longer():
    async with charging() as (site, service):
        await after(site, 10)  # all have just been renewed
        site._system.valid_seconds, service.limits_a = 600, [22, 8, 0]
        await after(site, 10)
        site.dispatch_reachable = False
        assert await after(site, 200) == [22, 8, 0]


@run
async def test_it_outlives_meters_that_fail_and_an_answer_that_is_no_json():
    def silent(_):
        raise TimeoutError

    async with charging() as (site, service):
        site.meters, service.limits_a = silent, [8, 10, 12]
        assert await after(site, 10) == [8, 10, 12]
        site._system.service = httpx.AsyncClient(
            base_url="http://proxy", transport=httpx.MockTransport(lambda _: httpx.Response(200, text="<html>"))
        )
        assert await after(site, 70) == [6, 6, 6]
