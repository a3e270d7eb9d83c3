"""What a plan will take of a worker, estimated before it is queued and without the planner."""

from app.workload.estimate import Workload, estimate_workload

__all__ = ["Workload", "estimate_workload"]
