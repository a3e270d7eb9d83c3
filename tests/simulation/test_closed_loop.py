"""Simulated chargers, the example management system and the real service: the fuse holds when links are cut."""

import asyncio
from datetime import datetime, timedelta

import httpx
import pytest

from app.simulation.cars import Car
from app.simulation.clock import Clock
from app.simulation.site import Site, chargers_of

START = datetime.fromisoformat("2026-01-15T18:00:00Z")
FUSE_A = 80
BASE_A = {"a": 24.0, "b": 12.0, "c": 6.0}
WIRINGS = {"1": "abc", "2": "bca", "3": "cab", "4": "abc", "5": "bca", "6": "cab"}
CLOCK_OFFSETS_SECONDS = [-12, 12, 0, 12, -12, 5]
KW_PER_A = 0.4 / 3**0.5
GRID = {
    "pcc": {"bus": "street"},
    "buses": [{"id": "street", "kv": 0.4}, {"id": "garage", "kv": 0.4}],
    "lines": [
        {"id": "fuse", "from_bus": "street", "to_bus": "garage", "r_ohm": 0.01, "x_ohm": 0.002, "max_current_a": FUSE_A}
    ],
    "stations": [
        {
            "id": "S",
            "bus": "garage",
            "charger_kw": 22.2,
            "charger_a": 32,
            "plugs": [{"id": plug, "phases": wiring} for plug, wiring in WIRINGS.items()],
        }
    ],
}
FORECAST = {
    "start": START.isoformat(),
    "slot_minutes": 15,
    "slots": 16,
    "loads": [{"bus": "garage", "phases": phase, "p_kw": a * KW_PER_A} for phase, a in BASE_A.items()],
}


def minute(number):
    return START + timedelta(minutes=number)


def car(plug, arrival, phases):
    """It wants more than the fuse leaves it."""
    says = {"departure": minute(120).isoformat(), "energy_kwh": 40} if int(plug) % 2 else {}
    return Car(f"car{plug}", "S", plug, minute(arrival), minute(120), 60, phases, says=says)


def drawn_a(site):
    return {
        connector.outlet.plug: charger.draw_a(number)
        for charger in site.chargers
        for number, connector in charger.connectors.items()
    }


def fuse_a(site):
    """All loads are resistive, so their currents add."""
    total = dict(BASE_A)
    for plug, lines in drawn_a(site).items():
        for phase, amperes in zip(WIRINGS[plug], lines, strict=True):
            total[phase] += amperes
    return list(total.values())


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_the_fuse_holds_whichever_link_is_cut(client, stack, version):
    grid_id = f"closed-loop-{version.replace('.', '')}"
    client.put(f"/v1/grids/{grid_id}", json=GRID).raise_for_status()
    client.put(f"/v1/grids/{grid_id}/dispatching", json={"newcomers": 1}).raise_for_status()  # one comes during a cut
    planned = {"as_of": START.isoformat(), "wait": 120}
    client.post(f"/v1/grids/{grid_id}/forecasts", json=FORECAST, params=planned).raise_for_status()

    clock, highest_a = Clock(START), []
    cars = [car("1", 0, 3), car("2", 0, 3), car("3", 1, 1), car("4", 1, 3), car("5", 7, 3), car("6", 11, 3)]
    site = Site(clock, chargers_of(GRID, clock, version), cars, lambda _: [{"line": "fuse", "current_a": fuse_a(site)}])
    for charger, offset in zip(site.chargers, CLOCK_OFFSETS_SECONDS, strict=True):
        charger.clock_offset_seconds, charger.on_profile = offset, lambda: highest_a.append(max(fuse_a(site)))

    async def play(until):
        """The amperes of each plug that draws in the end."""
        async for now in site.play(minute(until)):
            highest_a.append(max(fuse_a(site)))
            assert max(highest_a) <= FUSE_A, (now, drawn_a(site))
        return {plug: lines[0] for plug, lines in drawn_a(site).items() if lines[0]}

    async def cut(chargers):
        for charger in chargers:
            charger.reachable = False
            await charger.disconnect()

    async def mend(until):
        site.dispatch_reachable = True
        for charger in site.chargers:
            charger.reachable = True
        drawn = await play(until)
        assert max(fuse_a(site)) > 0.85 * FUSE_A and drawn != fallbacks(drawn)

    def fallbacks(plugs):
        """Those that are in force now, and not 0."""
        listed = client.read(f"/v1/grids/{grid_id}/fallback")["plugs"]
        return {each["plug"]: each["limit_a"] for each in listed if each["plug"] in plugs and each["limit_a"]}

    async def evening():
        link = httpx.AsyncClient(base_url=stack.url, trust_env=False, timeout=60)
        async with link, site.managed(link, grid_id):
            await mend(3)

            site.dispatch_reachable, expected = False, fallbacks("1234")
            assert await play(5.5) == expected and min(expected.values()) >= 6
            await mend(6.5)

            site.chargers[0].reachable, expected = False, fallbacks("15")  # its socket stays open
            await cut([site.chargers[4]])  # and a car comes to it meanwhile
            assert (await play(9.5)).items() >= expected.items()
            await mend(10.5)

            expected = fallbacks("123456")
            await cut(site.chargers)
            assert await play(13) == expected
            await mend(14)

    before = fallbacks("123456")
    asyncio.run(evening())
    assert fallbacks("123456") == before
    assert not any(charger.refusals for charger in site.chargers)
    client.delete(f"/v1/grids/{grid_id}").raise_for_status()
