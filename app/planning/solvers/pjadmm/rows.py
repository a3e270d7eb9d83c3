"""The multipliers of all rows but the grid's: for waiting, shifted power, plugs and meters.

Each is the ADMM update u = wish - σ·z, where wish = u_old + σ·(the vehicles' extrapolated sum) and z is the row's own
copy of that sum, which minimises its cost plus σ/2·(z - wish/σ)².
"""

from typing import NamedTuple

from app.grid.arrays import Flags, Floats, Ints
from app.grid.jit import lean_kernel


class MeterRows(NamedTuple):
    """`Meters`, with the arrays of its matrix."""

    indptr: Ints
    cell: Ints
    factor: Floats
    offset: Floats
    ptr: Ints
    linear: Floats
    square: Floats
    signed: Flags


@lean_kernel
def extrapolate(price: Floats, sigma: Floats, old_sum: Floats, new_sum: Floats, wish: Floats) -> None:
    for i in range(len(price)):
        wish[i] = price[i] + sigma[i] * (2 * new_sum[i] - old_sum[i])


@lean_kernel
def average(iterate: Floats, new: Floats, anchor: Floats, pull: float) -> None:
    """Halpern's step: the reflection of the iterate in its update, drawn towards the anchor."""
    for i in range(len(iterate)):
        iterate[i] = (1 - pull) * (2 * new[i] - iterate[i]) + pull * anchor[i]


@lean_kernel
def factor_backlog(weight: float, sigma: Floats, pivot: Floats) -> None:
    """Eliminate the tridiagonal system of `price_backlog` once for given penalties; arrays are station x slot."""
    stations, slots = sigma.shape
    for k in range(stations):
        for t in range(slots):
            diagonal = 2 * weight + sigma[k, t] + (sigma[k, t + 1] if t + 1 < slots else 0.0)
            pivot[k, t] = 1 / (diagonal - (sigma[k, t] ** 2 * pivot[k, t - 1] if t else 0.0))


@lean_kernel
def price_backlog(weight: float, sigma: Floats, pivot: Floats, wish: Floats, price: Floats) -> None:
    """For the cost weight·Σ S², with S the running sum of z. In terms of S the system is tridiagonal."""
    stations, slots = sigma.shape
    for k in range(stations):
        carried = 0.0
        for t in range(slots):
            carried = (wish[k, t] - (wish[k, t + 1] if t + 1 < slots else 0.0) + sigma[k, t] * carried) * pivot[k, t]
            price[k, t] = carried
        backlog = later = 0.0
        for t in range(slots - 1, -1, -1):
            backlog = price[k, t] + (sigma[k, t + 1] * pivot[k, t] * backlog if t + 1 < slots else 0.0)
            later += backlog
            price[k, t] = 2 * weight * later


@lean_kernel
def price_arrivals(weight: float, unmoved: Floats, sigma: Floats, wish: Floats, price: Floats) -> None:
    """For the cost weight·Δ², with Δ = unmoved - z."""
    for i in range(len(wish)):
        price[i] = 2 * weight * (wish[i] - sigma[i] * unmoved[i]) / (2 * weight + sigma[i])


@lean_kernel
def price_plugs(chargers: Floats, sigma: Floats, wish: Floats, price: Floats) -> None:
    """For z ≤ chargers."""
    for i in range(len(chargers)):
        price[i] = max(wish[i] - sigma[i] * chargers[i], 0.0)


@lean_kernel
def price_meters(meters: MeterRows, sigma: Floats, wish: Floats, price: Floats) -> None:
    """A group's prices add up to at most `linear`, or beyond that follow the slope of its square."""
    for group in range(len(meters.linear)):
        first, last, most = meters.ptr[group], meters.ptr[group + 1], meters.linear[group]
        for i in range(first, last):
            price[i] = wish[i] + sigma[i] * meters.offset[i]
        if last - first == 1:
            wanted, square = price[first] if meters.signed[group] else max(price[first], 0.0), meters.square[group]
            price[first] = wanted if abs(wanted) <= most else most + (wanted - most) * square / (square + sigma[first])
            continue
        peak = 0.0  # rises until the prices of the readings above it add up to `most` (Michelot's method)
        for _ in range(last - first):
            total = slope = 0.0
            for i in range(first, last):
                if price[i] > sigma[i] * peak:
                    total, slope = total + price[i], slope + sigma[i]
            if slope == 0 or (total - most) / slope <= peak:
                break
            peak = (total - most) / slope
        for i in range(first, last):
            price[i] = max(price[i] - sigma[i] * peak, 0.0)


@lean_kernel
def read_meters(meters: MeterRows, load: Floats, sums: Floats) -> None:
    for i in range(len(sums)):
        sums[i] = 0.0
        for n in range(meters.indptr[i], meters.indptr[i + 1]):
            sums[i] += meters.factor[n] * load[meters.cell[n]]


@lean_kernel
def charge_meters(meters: MeterRows, price: Floats, load_price: Floats) -> None:
    """The transpose of `read_meters`, added to the prices of load."""
    for i in range(len(price)):
        for n in range(meters.indptr[i], meters.indptr[i + 1]):
            load_price[meters.cell[n]] += meters.factor[n] * price[i]
