"""A small charge point management system that keeps its chargers within dispatch's limits.

It is written to be read and copied: it imports nothing from the service. Start with `system.py`.
"""

from .chargers import Charger
from .system import ManagementSystem

__all__ = ["Charger", "ManagementSystem"]
