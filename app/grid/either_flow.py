"""The choice between the balanced power flow and the one by phase."""

from typing import Any

from app.domain.forecast import Forecast
from app.domain.grid import Grid
from app.grid.balanced import BalancedFlow
from app.grid.flows import Connection, PowerFlow
from app.grid.network import Network
from app.grid.phases import PhaseFlow


def power_flow(
    grid: Grid, forecast: Forecast, network: Network, connections: list[Connection], by_phase: bool
) -> PowerFlow[Any]:
    return (PhaseFlow if by_phase else BalancedFlow)(grid, forecast, network, connections)
