from collections import Counter
from datetime import datetime, timedelta

from app.examples import example
from tests.support.phase_oracle import PhaseOracle, legs


def uncoordinated(document, oracle):
    """Each slot's values if every car draws all that it can until it is full."""
    wiring = {(s["id"], plug["id"]): plug["phases"] for s in document["grid"]["stations"] for plug in s["plugs"]}
    start = datetime.fromisoformat(document["forecast"]["start"])
    for slot in range(document["forecast"]["slots"]):
        amperes = Counter()
        for car in document["requests"]:
            hours = (start + timedelta(minutes=15 * slot) - datetime.fromisoformat(car["arrival"])) / timedelta(hours=1)
            if 0 <= hours < car["energy_kwh"] / (car["phases"] * car["max_current_a"] * 0.231):
                for leg in legs(wiring[car["station"], car["plug"]], car["phases"]):
                    amperes[car["station"], leg] += car["max_current_a"]
        yield oracle.measure(slot, amperes)


def test_the_garages_flats_are_safe_and_its_cars_overload_phase_a_far_more_than_another():
    document = example("garage")
    oracle = PhaseOracle(document)
    assert max(max(oracle.excess(oracle.measure(slot)).values()) for slot in range(96)) < 0
    worst = max(uncoordinated(document, oracle), key=lambda values: values["transformer_current", "transformer", "a"])
    a, b, c = (worst["transformer_current", "transformer", phase] for phase in "abc")
    assert a > 150
    assert a > 1.3 * min(b, c)
