"""A vehicle's or a station's limit in the unit of an OCPP export, and the energy that it lets through."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from app.domain.plan import VehiclePlan
from app.formats.allocation import PHASES
from app.formats.exports.setpoints import LEVELS_PER_AMPERE, Dispatch
from app.formats.exports.steps import Steps, highest, side_by_side, total
from app.formats.settings import OcppSettings

USUAL_MINIMUM_A = 6

_ALL_PHASES = frozenset[str](PHASES)
_MILLIWATT_SECONDS_A_KWH = 3.6e9


@dataclass(frozen=True, slots=True)
class Limit:
    steps: Steps  # in watts, or tenths of an ampere on each phase
    milliwatts: Steps  # what is drawn under it
    planned_kwh: float
    phases: int | None  # OCPP's `numberPhases`; none in watts for what may be a DC charger, which would refuse it
    grid_phases: frozenset[str]  # all, where they are not known
    least_level: int  # a charger pauses under it; 0 where the plan has seen to that

    def energies_kwh(self, sent: Steps, duration: int) -> tuple[float, float]:
        """What `sent` lets through, which is nowhere above `steps`; and apart, what it would but for a pause."""
        sent = [(0, 0), *((max(second, 0), level) for second, level in sent)]  # a window starts at any second
        delivered = paused = 0.0
        changes = [*side_by_side(sent, self.steps, self.milliwatts), (duration, [])]
        for (start, (level, planned_level, milliwatts)), (end, _) in pairwise(changes):
            kwh = milliwatts * level / planned_level * (end - start) / _MILLIWATT_SECONDS_A_KWH if level else 0.0
            if level < self.least_level:
                paused += kwh
            else:
                delivered += kwh
        return delivered, paused


def vehicle_limit(dispatch: Dispatch, vehicle: VehiclePlan, settings: OcppSettings) -> Limit:
    """The settings' voltage and phases serve only for a vehicle that was planned without amperes."""
    in_amperes, phases, least_level = settings.rate_unit == "A", vehicle.phases, 0
    if in_amperes and vehicle.current_a is not None:
        steps, phases = dispatch.current_steps(vehicle), phases or settings.phases
        watts_per_a = 1e3 * vehicle.kw_per_a if vehicle.kw_per_a else settings.phase_volts * phases
        watts_per_level = watts_per_a / LEVELS_PER_AMPERE
    else:
        steps, watts_per_level = dispatch.steps(vehicle, settings.watts_per_level), settings.watts_per_level
        if in_amperes:
            phases, least_level = settings.phases, USUAL_MINIMUM_A * LEVELS_PER_AMPERE
    return Limit(
        steps=steps,
        milliwatts=[(second, round(level * watts_per_level * 1e3)) for second, level in steps],
        planned_kwh=sum(vehicle.power_kw) * dispatch.slot_minutes / 60,
        phases=phases,
        grid_phases=_ALL_PHASES.intersection(vehicle.wiring or PHASES),
        least_level=least_level,
    )


def station_limit(dispatch: Dispatch, vehicles: Sequence[Limit], settings: OcppSettings) -> Limit:
    """At every second it lets each vehicle through and no more: their watts, or their amperes on the fullest phase."""
    if settings.rate_unit == "A":
        steps = highest(total(each.steps for each in vehicles if phase in each.grid_phases) for phase in PHASES)
    else:
        steps = total(each.steps for each in vehicles)
    return Limit(
        steps=steps,
        milliwatts=total(each.milliwatts for each in vehicles),
        planned_kwh=sum(each.planned_kwh for each in vehicles),
        phases=_station_phases(vehicles) if vehicles else _idle_phases(dispatch, settings),
        grid_phases=_ALL_PHASES,
        least_level=min((each.least_level for each in vehicles), default=0),
    )


def _idle_phases(dispatch: Dispatch, settings: OcppSettings) -> int | None:
    """A charger refuses more phases than it has, and in a plan in amperes the setting does not say how many."""
    return settings.phases if settings.rate_unit == "A" and not dispatch.has_amperes else None


def _station_phases(vehicles: Sequence[Limit]) -> int | None:
    """A charger takes the lowest number among its profiles, so the station's covers all that its vehicles use."""
    if any(each.phases is None for each in vehicles):
        return None
    if len({(each.grid_phases, each.phases) for each in vehicles}) == 1:
        return vehicles[0].phases  # between two of the grid's phases, a charger has one
    used = {phase for each in vehicles if each.grid_phases != _ALL_PHASES for phase in each.grid_phases}
    return max(len(used), *(each.phases or 1 for each in vehicles))
