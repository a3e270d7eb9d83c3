"""A made-up block of flats with a garage on two levels, where one- and three-phase cars share a small transformer."""

from datetime import datetime

import numpy as np

from app.examples.documents import Document, forecast, timestamp

_START = datetime.fromisoformat("2026-01-15T12:00:00+01:00")
_PLUGS_A_LEVEL = 18
_ROTATIONS = ("abc", "bca", "cab")
_FLATS_PEAK_KW = {"a": 27.0, "b": 18.0, "c": 14.0}
_CABLE_METRES = {"upper": 45, "lower": 90}
_CABLE_OHM_PER_KM = {"r_ohm": 0.73, "x_ohm": 0.08, "r0_ohm": 2.9, "x0_ohm": 0.33}  # 4 x 25 mm² of copper
_CARS = 28
_KINDS = (  # phases, the most amperes, and a usual need in kWh
    (1, 16, 9.0),
    (1, 32, 18.0),
    (2, 16, 14.0),
    (3, 16, 22.0),
)
_KIND_SHARES = (0.3, 0.3, 0.1, 0.3)


def garage(seed: int = 11) -> Document:
    """A day from noon in quarter-hours. If all cars charge as they come home, phase a is far over its rating."""
    loads = [
        {"bus": "board", "phases": phase, "p_kw": kw, "q_kvar": kw / 4, "profile": "residential"}
        for phase, kw in _FLATS_PEAK_KW.items()
    ]
    outlook = forecast(loads, 96, 15, _START)
    return {"name": "garage", "grid": _grid(), "forecast": outlook, "requests": _cars(np.random.default_rng(seed))}


def _grid() -> Document:
    transformer = {"id": "transformer", "hv_bus": "street", "lv_bus": "board", "rating_kva": 160}
    return {
        "time_zone": "Europe/Amsterdam",
        "pcc": {"bus": "street", "voltage_pu": 1.02},
        "max_unbalance_percent": 2,
        "buses": [{"id": "street", "kv": 10}, *({"id": name, "kv": 0.4} for name in ("board", *_CABLE_METRES))],
        "transformers": [transformer | {"vk_percent": 4, "vkr_percent": 1.6, "vector_group": "Dyn5"}],
        "lines": [
            {"id": f"to-{level}", "from_bus": "board", "to_bus": level, "max_current_a": 100}
            | {field: round(ohm * metres / 1e3, 5) for field, ohm in _CABLE_OHM_PER_KM.items()}
            for level, metres in _CABLE_METRES.items()
        ],
        "stations": [
            {
                "id": level,
                "bus": level,
                "charger_kw": 22.2,
                "charger_a": 32,
                "plugs": [{"id": str(n + 1), "phases": _ROTATIONS[n % 3]} for n in range(_PLUGS_A_LEVEL)],
            }
            for level in _CABLE_METRES
        ],
    }


def _cars(rng: np.random.Generator) -> list[Document]:
    """Each has a bay of its own, comes home about 18:00 and leaves about 07:30."""
    bays = rng.permutation(len(_CABLE_METRES) * _PLUGS_A_LEVEL)[:_CARS]
    arrivals = np.sort(np.clip(rng.normal(6, 1.2, _CARS), 1, 11))  # in hours from the start
    cars = []
    for number, (bay, arrival) in enumerate(zip(bays, arrivals, strict=True), start=1):
        phases, amperes, usual_kwh = _KINDS[rng.choice(len(_KINDS), p=_KIND_SHARES)]
        cars.append(
            {
                "id": f"car{number}",
                "station": list(_CABLE_METRES)[bay // _PLUGS_A_LEVEL],
                "plug": str(bay % _PLUGS_A_LEVEL + 1),
                "phases": phases,
                "max_current_a": amperes,
                "arrival": timestamp(15 * round(4 * arrival), _START),
                "departure": timestamp(15 * round(4 * rng.uniform(18.5, 20.5)), _START),
                "energy_kwh": round(usual_kwh * rng.uniform(0.6, 1.4), 1),
            }
        )
    return cars
