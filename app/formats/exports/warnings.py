"""Where an export asks more than common chargers take, or promises less than a fuse needs."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator

import numpy as np

from app.domain.plan import VehiclePlan
from app.domain.wording import listed, quoted
from app.formats.exports.limits import USUAL_MINIMUM_A
from app.formats.exports.ocpp_items import OcppProfiles
from app.formats.exports.ocpp_request import periods_of
from app.formats.exports.setpoints import Dispatch
from app.formats.exports.steps import Steps, total
from app.formats.settings import OcppSettings

_COMMON_PERIODS = 24  # MicroOcpp's most in a profile; libocpp's default for 1.6 is 42
_NOTABLE_PEAK = 1.01  # times a slot's mean; less than that comes of rounding to whole seconds


def ocpp_warnings(dispatch: Dispatch, items: list[OcppProfiles], settings: OcppSettings) -> list[str]:
    return [
        *slot_mean_warnings(dispatch, {item.station for item in items}),
        *_too_long(items),
        *_wrong_unit(dispatch, items, settings),
        *_too_early(dispatch, settings),
    ]


def slot_mean_warnings(dispatch: Dispatch, stations: Collection[str]) -> list[str]:
    """Names the station whose limit rises furthest above a slot's mean, unless the plan has allowed for that."""
    if dispatch.instant or dispatch.has_amperes:
        return []  # plans in amperes always hold at every instant
    at_station: dict[str, list[VehiclePlan]] = defaultdict(list)
    for vehicle in dispatch.vehicles:
        if vehicle.station is not None and vehicle.station in stations:
            at_station[vehicle.station].append(vehicle)
    peaks = [
        (peak_w - mean_w, peak_w, mean_w, second, station)
        for station, vehicles in at_station.items()
        for peak_w, mean_w, second in _peaks(dispatch, total(map(dispatch.steps, vehicles)))
    ]
    if not peaks:
        return []
    _, peak_w, mean_w, second, station = max(peaks)
    return [
        f"This plan holds the grid's limits on slot means only. From {dispatch.stamp(second)}, station "
        f"{quoted(station)} may draw {peak_w / 1e3:.1f} kW in a slot whose mean is {mean_w / 1e3:.1f} kW. For a site "
        'behind a fuse, plan again with the option hold_limits: "instant".'
    ]


def _peaks(dispatch: Dispatch, watts: Steps) -> Iterator[tuple[int, float, int]]:
    """The level that is furthest above its slot's mean, with that mean and its first second; if any is."""
    slot_seconds = 60 * dispatch.slot_minutes
    slot_edges = dispatch.duration - slot_seconds * np.arange(dispatch.slots, -1, -1)
    seconds, levels = np.array(watts).T
    edges = np.union1d(seconds, slot_edges[slot_edges > 0])
    level = levels[np.searchsorted(seconds, edges[:-1], side="right") - 1]
    slot = np.searchsorted(slot_edges, edges[:-1], side="right") - 1
    # A plan that starts inside a slot counts its mean over the whole slot, too.
    mean = (np.bincount(slot, level * np.diff(edges)) / slot_seconds)[slot]
    above = np.where(level > _NOTABLE_PEAK * mean, level - mean, 0)
    if above.any():
        worst = above.argmax()
        yield int(level[worst]), float(mean[worst]), int(edges[worst])


def _too_long(items: list[OcppProfiles]) -> Iterator[str]:
    remedy = "For one short profile each, give `at` and send the next window by refresh_by"
    periods = max((len(periods_of(payload)) for item in items for payload in item.payloads), default=0)
    if periods > _COMMON_PERIODS:
        stations = _stations(items, lambda item: any(len(periods_of(one)) > _COMMON_PERIODS for one in item.payloads))
        yield (
            f"A profile has up to {periods} periods, and common chargers refuse more than {_COMMON_PERIODS}. "
            f"{remedy}. This concerns {stations}."
        )
    if stations := _stations(items, lambda item: len(item.payloads) > 1):
        yield (
            f"A schedule takes up to {max(len(item.payloads) for item in items)} profiles on as many stack levels. "
            "Some chargers have one level, hold ten profiles in all, or refuse one that is not valid yet. "
            f"{remedy}. This concerns {stations}."
        )


def _wrong_unit(dispatch: Dispatch, items: list[OcppProfiles], settings: OcppSettings) -> Iterator[str]:
    in_amperes = {vehicle.id: vehicle.current_a is not None for vehicle in dispatch.vehicles if vehicle.power_kw}
    kinds = {(vehicle.station, in_amperes[vehicle.id]) for vehicle in dispatch.vehicles if vehicle.power_kw}

    def with_chargers(ac: bool) -> str:
        return _stations(
            items, lambda item: in_amperes.get(item.vehicle) == ac if item.vehicle else (item.station, ac) in kinds
        )

    if settings.rate_unit == "W":
        if stations := with_chargers(ac=True):
            yield (
                "Many AC chargers refuse watts, and the others turn them into amperes by a voltage of their own. "
                f"Export with `rate_unit` A for {stations}."
            )
        return
    if dispatch.has_amperes and (stations := with_chargers(ac=False)):
        yield (
            "Some chargers were planned in watts. If they are DC chargers, they refuse or misread these amperes. "
            f"Export with `rate_unit` W for {stations}."
        )
    if stations := _stations(items, lambda item: item.below_minimum_kwh > 0):
        yield (
            f"Some limits are under {USUAL_MINIMUM_A} A, at which an AC charger pauses, so deliverable_kwh leaves them "
            f"out. For setpoints that chargers take, give charger_a to these stations and plan again: {stations}."
        )


def _too_early(dispatch: Dispatch, settings: OcppSettings) -> Iterator[str]:
    if settings.at is not None and dispatch.second(settings.at) < 0:
        yield (
            f"The plan begins at {dispatch.stamp(0)}. These profiles replace the running ones on receipt, and allow "
            "no charging until then."
        )


def _stations(items: list[OcppProfiles], concerned: Callable[[OcppProfiles], bool]) -> str:
    """In words; empty if there are none."""
    names = list(dict.fromkeys(item.station for item in items if concerned(item)))
    return listed(names) if names else ""
