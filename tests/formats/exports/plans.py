"""Seeded schedules with stays that begin and end inside slots, and an OCPP charger's reading of its profiles."""

import random
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from app.domain.plan import VehiclePlan
from app.formats.exports import Dispatch

START = datetime.fromisoformat("2026-10-25T00:00:00+02:00")
SLOT_SECONDS, SLOTS = 900, 16
SECONDS = SLOT_SECONDS * SLOTS


def vehicle(name, station, start, end, setpoints_kw):
    """Plugged in from second `start` to `end`, with one setpoint for each slot of the horizon."""
    edges = np.arange(SLOTS + 1) * SLOT_SECONDS
    shares = np.diff(np.clip(edges, start, end)) / SLOT_SECONDS
    slots = np.flatnonzero(shares)
    means = (shares * setpoints_kw)[slots].tolist()
    times = (START + timedelta(seconds=second) for second in (start, end))
    first = int(slots[0]) if means else 0
    return VehiclePlan(name, station, station, first, means, sum(means) / 4, 0.0, 0.0, *times, None, None)


def dispatch(vehicles, as_of=0, safe=True):
    return Dispatch(
        START, START + timedelta(seconds=as_of), 15, SLOTS, "Europe/Berlin", safe, ["A", "B", "empty"], vehicles
    )


def random_plan(seed):
    """The plan, and for each vehicle the lowest planned watts within each second."""
    rng = random.Random(seed)
    vehicles, watts, seconds = [], {}, np.arange(SECONDS)
    for number in range(8):
        start = rng.choice([0, rng.randrange(SECONDS // 60) * 60, rng.uniform(0, SECONDS)])
        end = start + rng.choice([0.4, rng.uniform(60, 900), rng.uniform(900, SECONDS), SECONDS])
        setpoints = np.array([rng.choice([0, 11, 11, rng.uniform(0, 11)]) for _ in range(SLOTS)])
        vehicles.append(vehicle(f"v{number}", rng.choice("AB"), round(start, 3), round(end, 3), setpoints))
        watts[f"v{number}"] = np.repeat(setpoints * 1e3, SLOT_SECONDS) * ((seconds >= start) & (seconds + 1 <= end))
    return dispatch(vehicles), watts


def second_of(stamp):
    return int((datetime.fromisoformat(stamp) - START).total_seconds())


def composite(payloads):
    """The limit in each second: of the valid profiles, the one highest in the stack. Infinite where there is none."""
    limits = np.full(SECONDS, np.inf)
    profiles = [payload.get("csChargingProfiles") or payload["chargingProfile"] for payload in payloads]
    for profile in sorted(profiles, key=lambda profile: profile["stackLevel"]):
        schedule = profile["chargingSchedule"]
        schedule = schedule[0] if isinstance(schedule, list) else schedule
        first = second_of(schedule["startSchedule"])
        last = min(first + schedule["duration"], second_of(profile["validTo"]))
        for period in schedule["chargingSchedulePeriod"]:
            limits[max(first + period["startPeriod"], second_of(profile["validFrom"])) : last] = period["limit"]
    return limits


def ac_vehicle(name, wiring, amperes, kwh=None, start=0, plug=None, volts=230):
    """At station A from second `start` on, with these setpoints from that slot on, until it has `kwh`."""
    phases, first = 1 if "-" in wiring else len(wiring), start // SLOT_SECONDS
    kw_per_a = volts * phases / 1e3
    setpoints_kw = np.zeros(SLOTS)
    setpoints_kw[first : first + len(amperes)] = np.array(amperes) * kw_per_a
    plain = vehicle(name, "A", start, SECONDS, setpoints_kw)
    totals_kwh = np.minimum(np.cumsum([0, *plain.power_kw[: len(amperes)]]) / 4, kwh or np.inf)
    own = {"current_a": amperes, "phases": phases, "wiring": wiring, "kw_per_a": kw_per_a, "plug": plug}
    return replace(plain, power_kw=(np.diff(totals_kwh) * 4).tolist(), delivered_kwh=totals_kwh[-1], **own)
