"""What a grid's elements are rated for, in the units of their meters."""

import math

from app.domain.grid import Grid, Transformer
from app.domain.phases import legs_of


def low_side_a(transformer: Transformer, kv: float) -> float:
    """Its rated current there. Single-phase units share the rating."""
    legs = legs_of(transformer.lv_phases or transformer.phases or "abc")
    return transformer.rating_kva / len(legs) / (kv if "-" in legs[0] else kv / math.sqrt(3))


def meter_ratings(grid: Grid) -> dict[tuple[str, str], float]:
    """By kind and id, of those that have one: amperes of a branch, kVA of a PCC and kW of a bus."""
    kv = {bus.id: bus.kv for bus in grid.buses}
    ratings = {
        **{("transformer", each.id): low_side_a(each, kv[each.lv_bus]) for each in grid.transformers},
        **{("line", each.id): each.max_current_a for each in grid.lines},
        **{("pcc", each.bus): each.max_kva for each in grid.pccs},
        **{("bus", each.id): each.max_load_kw for each in grid.buses},
    }
    return {meter: rating for meter, rating in ratings.items() if rating}
