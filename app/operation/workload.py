"""What the next plan of a stored grid will take of a worker."""

from sqlalchemy import Connection

from app.domain.scenario import Scenario
from app.store import requests
from app.workload import Workload, estimate_workload


def replan_workload(connection: Connection, grid_id: str, frame: bytes) -> Workload:
    """`frame` is the JSON of the job's scenario. Arrivals that history leads one to expect are not known yet."""
    scenario = Scenario.model_validate_json(frame)
    planned = requests.expected_at(connection, grid_id, scenario.as_of or scenario.forecast.start)
    return estimate_workload(scenario.model_copy(update={"requests": planned}))
