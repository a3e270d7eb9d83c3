"""One call: take in what it tells, then give each of its sessions a limit."""

from typing import NamedTuple

import numpy as np

from app.dispatch.calls import Call, Names
from app.dispatch.fallback import near_limits
from app.dispatch.guide import Guide
from app.dispatch.habits import Habits, prospects
from app.dispatch.learning import has_meter
from app.dispatch.memory import Memory, Reading
from app.dispatch.meters import Estimate, Meters
from app.dispatch.reserves import reserves
from app.dispatch.room import Outlook
from app.dispatch.rounds import Round
from app.dispatch.setpoints import Told, explain, reasons, setpoint_of, tell, unknown_setpoint
from app.dispatch.site import Site
from app.dispatch.visits import Turn, note_answered, note_heard, take_sessions
from app.dispatch.worth import wants
from app.domain.dispatch import Dispatching
from app.domain.options import Options
from app.domain.scenario import TimedLimit
from app.domain.wording import listed
from app.grid.arrays import Floats

_SURELY_PLANNED = 1.25  # a grid that carries its forecast is far from collapse under so many times that


class Terms(NamedTuple):
    """What the grid's operator has stored."""

    settings: Dispatching
    options: Options
    limits: list[TimedLimit]
    guide: Guide | None
    habits: Habits | None


class Decision(NamedTuple):
    setpoints: list[Told]
    valid_until: float
    warnings: list[str]
    fallback_version: str


class Controller:
    """Changes `memory`, which must be stored before an answer is given."""

    def __init__(self, site: Site, names: Names, memory: Memory, terms: Terms) -> None:
        self._site, self._circuit, self._names, self._memory, self._terms = site, site.circuit, names, memory, terms
        self._meters = Meters(site.causes, memory, terms.settings.margin_factor)
        self._estimate: Estimate | None = None

    def observe(self, call: Call, readings: list[Reading], turn: Turn) -> None:
        memory, circuit = self._memory, self._circuit
        take_sessions(memory, call, self._names, circuit.sockets, turn)
        if not turn.is_late:
            note_heard(memory, call, turn)
        self._estimate = self._estimated([] if turn.is_late else readings, turn.at, call)
        base, slot = self._estimate.base, circuit.slot_at(turn.at)
        memory.load_factor, memory.further_loads = base.load_factor(slot), base.further_loads()
        if (memory.load_factor > _SURELY_PLANNED or memory.further_loads) and not self._estimate.can_be_planned:
            memory.load_factor, memory.further_loads = 1.0, []
        call.warnings += self._meters.warnings
        if circuit.has_forecast and turn.at >= circuit.forecast.end.timestamp():
            call.warn("The forecast has ended. Until a new one is posted, its last day stands for this one.")
        if any(each.kind != "voltage" for each in readings) and (
            blind := [each.id for each in call.sessions or () if not (each.offline or has_meter(each))]
        ):
            call.warn(f"Sessions with no current_a, power_kw or charged_kwh blur the base load: {listed(blind)}.")

    def decide(self, call: Call, turn: Turn, clock: float) -> Decision:
        """`clock` is the database's time."""
        memory, circuit, terms, at = self._memory, self._circuit, self._terms, turn.at
        asked, valid_until = dict.fromkeys(each.id for each in call.listed), at + call.valid_seconds
        if not turn.is_late:
            note_answered(memory, turn, valid_until, clock)
        visits = list(memory.visits.values())
        sockets = [circuit.sockets.at(visit.station, visit.plug) for visit in visits]
        memory.near_limits = near_limits(terms.limits, memory.at)
        fallbacks = self._site.fallbacks(memory, terms.settings.margin_factor)
        for visit in visits:
            # A charger that is out of reach still has its old fallback, and is on it once its last limit has run out.
            visit.fallback = max(fallbacks.level(visit.station, visit.plug), visit.fallback * visit.offline)
            if visit.offline and at >= visit.valid_until + call.valid_seconds:
                visit.limit = visit.fallback

        prospect = prospects(visits, terms.habits, memory.tallies, at)
        wanted = wants(visits, sockets, prospect, terms.guide, terms.options.first_share, at, call.valid_seconds)
        reserved = reserves(memory, circuit.sockets, fallbacks, terms.settings.newcomers, at)
        sharing = Round(self._site, self._outlook(at, valid_until, call), visits, sockets, reserved)
        shares, is_held = sharing.levels(wanted.claims, asked, turn)

        falls = [unknown_setpoint(name) for name in asked if name not in memory.visits]
        rises: list[Told] = []
        words = {row: circuit.words(row) for row in set(shares.limited_by.tolist()) if row >= 0}
        outcomes = shares.levels.tolist(), reasons(shares.levels, wanted), is_held.tolist(), shares.limited_by.tolist()
        for visit, socket, kw_per_level, level, reason, held, row in zip(
            visits, sockets, wanted.kw_per_level.tolist(), *outcomes, strict=True
        ):
            if visit.id in asked:
                part = rises if level > (visit.limit or 0.0) else falls
                explain(visit, socket, reason, held, words.get(row))
                tell(visit, level, at, valid_until)
                part.append(setpoint_of(visit, socket, kw_per_level))

        memory.is_short = any(visit.reason in ("shared", "waiting") for visit in visits)
        memory.sequence += 1
        memory.warnings = [*call.warnings, *sharing.warnings]
        return Decision(falls + rises, valid_until, memory.warnings, fallbacks.document.version)

    def unforeseen_mw(self, slot: int) -> Floats:
        """By connection: what the meters of the call that was observed add to the forecast."""
        assert self._estimate is not None
        return self._estimate.base.load_mw(np.array([slot]))[:, 0]

    def _estimated(self, readings: list[Reading], at: float, call: Call) -> Estimate:
        memory, sockets = self._memory, self._circuit.sockets
        fallbacks = self._site.fallbacks(memory, self._terms.settings.margin_factor)
        return self._meters.estimate(readings, reserves(memory, sockets, fallbacks, 0, at), at, call.valid_seconds)

    def _outlook(self, at: float, valid_until: float, call: Call) -> Outlook:
        """A late call's limits may still be applied, so they must hold up to the newest call's time as well."""
        terms, newest = self._terms, self._memory.at
        estimate = self._estimate or self._estimated([], at, call)
        timed = [each for each in terms.limits if each.start.timestamp() < valid_until and each.end.timestamp() > at]
        slots = np.array(sorted(self._circuit.slots_between(at, valid_until) | {self._circuit.slot_at(newest)}))
        allowance = terms.options.allowance_percent / 100
        return Outlook(
            estimate.base, slots, call.valid_seconds, self._circuit.bounds(timed), estimate.offsets, allowance
        )
