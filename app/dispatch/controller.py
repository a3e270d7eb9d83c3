"""One call: take in what it tells, then give each of its sessions a limit."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from app.dispatch.calls import Call, Names
from app.dispatch.draws import Draws, pattern_of
from app.dispatch.guide import Guide
from app.dispatch.habits import Habits, prospects
from app.dispatch.learning import has_meter
from app.dispatch.memory import Heard, Memory, Reading, Visit
from app.dispatch.meters import Estimate, Meters
from app.dispatch.room import Outlook, Room
from app.dispatch.setpoints import reason_for, setpoint_of, tell, unknown_setpoint
from app.dispatch.sharing import Shares, share
from app.dispatch.site import Site
from app.dispatch.visits import Turn, take_sessions
from app.dispatch.worth import Wants, wants
from app.domain.dispatch import Dispatching, Setpoint
from app.domain.options import Options
from app.domain.scenario import TimedLimit
from app.domain.wording import listed
from app.grid.arrays import Flags, Floats


class Terms(NamedTuple):
    """What the grid's operator has stored."""

    settings: Dispatching
    options: Options
    limits: list[TimedLimit]
    guide: Guide | None
    habits: Habits | None


class Decision(NamedTuple):
    setpoints: list[Setpoint]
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
        self._estimate = self._meters.estimate([] if turn.is_late else readings, turn.at, call.valid_seconds)
        base, slot = self._estimate.base, circuit.slot_at(turn.at)
        memory.load_factor, memory.further_loads = base.load_factor(slot), base.further_loads()
        call.warnings += self._meters.warnings
        if circuit.has_forecast and turn.at >= circuit.forecast.end.timestamp():
            call.warn("The forecast has ended. Until a new one is posted, its last day stands for this one.")
        if any(each.kind != "voltage" for each in readings) and (
            blind := [each.id for each in call.sessions or () if not has_meter(each)]
        ):
            call.warn(f"Sessions with no current_a, power_kw or charged_kwh count as base load too: {listed(blind)}.")

    def decide(self, call: Call, turn: Turn, clock: float) -> Decision:
        """`clock` is the database's time."""
        memory, circuit, terms, at = self._memory, self._circuit, self._terms, turn.at
        asked = dict.fromkeys(each.id for each in call.listed)
        visits, valid_until = list(memory.visits.values()), at + call.valid_seconds
        sockets = [circuit.sockets.at(visit.station, visit.plug) for visit in visits]
        fallbacks = self._site.fallbacks(memory, terms.settings.margin_factor)
        for visit in visits:
            visit.fallback = fallbacks.level(visit.station, visit.plug)
        prospect = prospects(visits, terms.habits, at)
        wanted = wants(visits, sockets, prospect, terms.guide, terms.options.first_share, at, call.valid_seconds)

        # The plugs of a station that nobody has spoken for are on their fallback.
        silent = (
            self._names.stations.keys() - turn.scope - {h.station for h in memory.heard.values() if h.valid_until >= at}
        )
        idle = [each for station in sorted(silent) for each in fallbacks.at_station[station] if each[1]]
        patterns = [pattern_of(socket, visit) for socket, visit in zip(sockets, visits, strict=True)]
        sharing = _Sharing(
            self._outlook(at, valid_until, call),
            self._site,
            Draws(patterns + [p for p, _ in idle], len(circuit.connections)),
            [level for _, level in idle],
        )
        shares, is_held = sharing.levels(visits, wanted, asked, turn)

        setpoints: list[tuple[float, Setpoint]] = []
        for n, (visit, socket) in enumerate(zip(visits, sockets, strict=True)):
            if visit.id in asked:
                level, row = float(shares.levels[n]), int(shares.limited_by[n])
                change_kw = (level - (visit.fallback if visit.limit is None else visit.limit)) * socket.levels(
                    visit
                ).kw_per_level
                if not (is_held[n] and visit.limit == level) or visit.offline:
                    visit.reason = reason_for(visit, level, wanted, n, bool(is_held[n]))
                    visit.limited_by = (
                        circuit.words(row) if row >= 0 and visit.reason in ("shared", "waiting") else None
                    )
                is_rise = level > (visit.limit or 0.0)
                tell(visit, level, at, valid_until)
                setpoints.append((abs(change_kw) if is_rise else -abs(change_kw), setpoint_of(visit, socket)))
        setpoints += [(0.0, unknown_setpoint(name)) for name in asked if name not in memory.visits]
        setpoints.sort(key=lambda pair: pair[0])

        if not turn.is_late:
            memory.heard |= {station: Heard(station, at, valid_until, clock) for station in turn.scope}
            memory.is_short = any(visit.reason in ("shared", "waiting") for visit in visits)
        memory.sequence += 1
        memory.warnings = warnings = [*call.warnings, *sharing.warnings]
        return Decision([setpoint for _, setpoint in setpoints], valid_until, warnings, fallbacks.document.version)

    def _outlook(self, at: float, valid_until: float, call: Call) -> Outlook:
        """A late call's limits may still be applied, so they must hold up to the newest call's time as well."""
        terms, newest = self._terms, self._memory.at
        estimate = self._estimate or self._meters.estimate([], at, call.valid_seconds)
        timed = [each for each in terms.limits if each.start.timestamp() < valid_until and each.end.timestamp() > at]
        slots = np.union1d(self._circuit.slots_between(at, valid_until), [self._circuit.slot_at(newest)])
        allowance = terms.options.allowance_percent / 100
        return Outlook(
            estimate.base, slots, call.valid_seconds, self._circuit.bounds(timed), estimate.offsets, allowance
        )


class _Sharing:
    """Shares the room among the call's sessions, beside all that it cannot change."""

    def __init__(self, outlook: Outlook, site: Site, draws: Draws, idle_levels: list[float]) -> None:
        self._outlook, self._circuit, self._draws, self._idle = outlook, site.circuit, draws, np.array(idle_levels)
        self.warnings: list[str] = []

    def levels(self, visits: list[Visit], wanted: Wants, asked: Collection[str], turn: Turn) -> tuple[Shares, Flags]:
        """Also who keeps a limit that it had."""
        last = np.array([visit.limit or 0.0 for visit in visits])
        is_asked = np.array([visit.id in asked for visit in visits], np.bool_)
        is_deaf = np.array([visit.offline or visit.beyond is not None for visit in visits], np.bool_)
        reserved = np.array([max(v.held(turn.at), v.beyond or 0.0, v.fallback * v.offline) for v in visits])
        most = np.where(is_deaf, 0.0, np.inf)
        if (~is_asked & ~is_deaf).any():  # what the others could give up is theirs to be told, in their own call
            most = self._share(wanted, most, reserved * is_deaf, last).levels
        is_fixed = is_deaf | ~is_asked
        if turn.is_rival:
            is_told = is_asked & ~is_deaf & np.array([visit.limit is not None for visit in visits], np.bool_)
            if self._room(reserved * is_fixed).admits(self._padded(last * is_told)):
                is_fixed |= is_told
            else:
                most = np.minimum(most, last)
        shares = self._share(
            wanted,
            np.where(is_fixed, 0.0, most),
            np.where(is_fixed, np.where(is_asked & ~is_deaf, last, reserved), 0.0),
            last,
        )
        return shares._replace(levels=np.where(is_fixed, last, shares.levels)), is_fixed

    def _padded(self, by_vehicle: Floats) -> Floats:
        return np.concatenate([by_vehicle, np.zeros((len(self._idle), *by_vehicle.shape[1:]))])

    def _room(self, fixed: Floats) -> Room:
        return Room(self._circuit, self._outlook, self._draws, np.append(fixed, self._idle))

    def _share(self, wanted: Wants, most: Floats, fixed: Floats, last: Floats) -> Shares:
        room, claims = self._room(fixed), wanted.claims.up_to(most)
        claims = claims._replace(
            least=self._padded(claims.least), step=np.append(claims.step, np.ones(len(self._idle))),
            tops=self._padded(claims.tops), worth=self._padded(claims.worth),
        )  # fmt: skip
        if not room.is_solvable:
            self.warnings = [
                "The base load alone has no power flow, so nobody may charge. Check the measurements' units."
            ]
        elif len(broken := room.broken_by_base()):
            self.warnings = [f"With no charging that can be cut, {self._circuit.words(broken[0])} is beyond its limit."]
        shares = share(room, self._draws, claims, self._padded(np.minimum(last, most)))
        return Shares._make(part[: len(most)] for part in shares)
