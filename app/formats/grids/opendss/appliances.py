"""What draws or gives power at one bus: loads, generation, capacitors and reactors."""

import math

import numpy as np

from app.domain.forecast import LoadModel
from app.formats.grids.circuit import OUT_OF_SERVICE, UNSUPPLIED, VOLTAGE_CONTROLLED, Circuit, Demand
from app.formats.grids.opendss.elements import EARTH, PHASES, Element, add_admittance, explicit_neutral, joined, leg
from app.formats.grids.rows import ElementError

Shares = tuple[float, float, float]
"""Of the power that goes with the voltage to the power of 0, 1 and 2."""

_MODELS: tuple[LoadModel, ...] = ("constant_power", "constant_current", "constant_impedance")
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}  # of P and Q, by OpenDSS's model
_EXPONENTIAL, _FIXED_KVAR, _ZIP = 4, (6, 7), 8
_HOLDS_VOLTAGE = 3  # a generator's model
_FURTHEST_RATING = 1.5  # below the square root of 3, which is the usual mistake
_MISRATED = (
    "Loads whose kV does not fit their bus and connection; with none given it is 12.47. OpenDSS then draws another "
    "power than their kW, and so do plans unless the model is constant power"
)


def add_load(circuit: Circuit, load: Element, live: dict[str, set[str]], multiplier: float) -> None:
    """One entry for each model that it is a mix of."""
    node, model = circuit.nodes[load.terminals[0].bus], int(load.number("model"))
    if abs(power_factor := load.number("pf", 1.0)) > 1:
        raise ElementError(f"its PF is {power_factor:g}. After a comma, as in kW=3,5, comes the next property")
    multiplier = 1.0 if load.text("status") in ("fixed", "exempt") else multiplier
    mw = load.number("kw") * multiplier / 1e3
    mvar = load.number("kvar") * (1.0 if model in _FIXED_KVAR else multiplier) / 1e3
    star = load.text("conn") == "wye" and load.phases in (2, 3)
    rated_kv = load.positive("kv") / (math.sqrt(3) if star else 1.0)
    shares = list(zip(_MODELS, *_shares(circuit, load, model), strict=True))
    for wiring, part in _wirings(circuit, load, live):
        voltage = node.kv / (1.0 if "-" in wiring else math.sqrt(3)) / rated_kv
        if not 1 / _FURTHEST_RATING < voltage < _FURTHEST_RATING:
            circuit.warn(_MISRATED, f"{load.label} ({load.number('kv'):g} kV)")
        parts = {name: complex(mw * p, mvar * q) * voltage**power for power, (name, p, q) in enumerate(shares)}
        for name in [name for name, mva in parts.items() if mva] or _MODELS[:1]:
            circuit.demands.append(Demand(load.label, node, parts[name] * part, wiring, name))


def _shares(circuit: Circuit, load: Element, model: int) -> tuple[Shares, Shares]:
    if model == _ZIP:
        z, i, p, z_q, i_q, p_q = map(float, (load.text("zipv") or "").strip("[]").replace(",", " ").split()[:6])
        return (p, i, z), (p_q, i_q, z_q)
    exponents = (load.number("cvrwatts"), load.number("cvrvars")) if model == _EXPONENTIAL else _EXPONENTS.get(model)
    if exponents is None:
        raise ElementError(f"OpenDSS has no load model {model}")
    if not set(exponents) <= {0, 1, 2}:
        circuit.warn("Exponential loads, imported as a mix of models with the same slope at rated voltage", load.label)
    return _mix(exponents[0]), _mix(exponents[1])


def _mix(exponent: float) -> Shares:
    return (1 - exponent, exponent, 0.0) if exponent <= 1 else (0.0, 2 - exponent, exponent - 1)


def add_generation(circuit: Circuit, source: Element, live: dict[str, set[str]]) -> None:
    """At the power that it has in the solution, to the precision of that."""
    kva = complex(source.number("kw"), source.number("kvar"))
    digits = 5 - math.floor(math.log10(abs(kva) + 1e-3))
    mva = complex(round(kva.real, digits), round(kva.imag, digits)) / 1e3
    wirings = _wirings(circuit, source, live)
    for wiring, part in wirings:
        share = part / sum(each for _, each in wirings)
        circuit.demands.append(Demand(source.label, circuit.nodes[source.terminals[0].bus], mva * share, wiring))
    if source.number("model", 1) == _HOLDS_VOLTAGE:
        circuit.warn(VOLTAGE_CONTROLLED, source.label)


def _wirings(circuit: Circuit, element: Element, live: dict[str, set[str]]) -> list[tuple[str, float]]:
    """Each with its part of the element's power."""
    bus, nodes, is_open = element.terminals[0]
    if any(is_open):
        circuit.warn(OUT_OF_SERVICE, element.label)
        return []
    ends = [(i + 1) % len(nodes) if element.text("conn") == "delta" else -1 for i in range(element.phases)]
    legs = [leg(bus, nodes[i], nodes[other]) for i, other in enumerate(ends)]
    fed = [each for each in legs if set(each) - {"-"} <= live[bus]]
    if len(fed) < len(legs):
        circuit.warn(UNSUPPLIED, f"a phase of {element.label}" if fed else element.label)
    wirings = joined(fed)
    return [(wiring, len(fed) / len(wirings) / len(legs)) for wiring in wirings]


def earthed_neutral(reactor: Element) -> tuple[str, int] | None:
    """The neutral node that it joins to earth, if that is all that it does."""
    ends = [(end.bus, node) for end in reactor.terminals for node in end.nodes if node != EARTH]
    return ends[0] if len(ends) == 1 and ends[0][1] not in PHASES else None


def add_shunt(circuit: Circuit, shunt: Element, live: dict[str, set[str]]) -> None:
    """A star point that floats is reduced away."""
    bus = shunt.terminals[0].bus
    node, wires = circuit.nodes[bus], [each for end in shunt.terminals for each in end.nodes]
    floating = sorted({each for each in wires if each != EARTH and PHASES.get(each) not in live[bus]})
    fed = [each for each in PHASES if each in wires and each not in floating]
    if not fed:
        if live[bus] and (neutrals := set(floating) - set(PHASES)):
            raise explicit_neutral(bus, min(neutrals))
        circuit.warn(UNSUPPLIED, shunt.label)
        return
    incidence = np.equal.outer(wires, fed + floating).astype(float)
    y, size = incidence.T @ shunt.admittance @ incidence, len(fed)
    reduced = y[:size, :size] - y[:size, size:] @ np.linalg.pinv(y[size:, size:]) @ y[size:, :size]
    add_admittance(node, "".join(PHASES[each] for each in fed), reduced * node.kv**2)
