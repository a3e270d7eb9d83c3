"""The power flow phase by phase.

Voltages are per-unit of the nominal voltage to neutral, and the base is 1 MVA on each phase, so a power is in MW.
"""

from app.grid.phases.flow import PhaseFlow
from app.grid.phases.preload import warm_up
from app.grid.phases.state import PhaseState

__all__ = ["PhaseFlow", "PhaseState", "warm_up"]
