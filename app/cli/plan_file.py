"""The file in which `plan` saves its result for `export`. Its parts are the API's answers."""

from pathlib import Path

from pydantic import ValidationError

from app.cli.files import read_file
from app.domain.errors import InvalidInputError
from app.domain.plan import Allocation as AllocationArrays
from app.domain.plan import Plan, Shift, VehiclePlan
from app.domain.summary import Figures, Summary
from app.formats.allocation import SERIES_NAMES, Allocation, Slots, StationAllocation, as_arrays, headroom_by_phase
from app.formats.exports import Dispatch
from app.formats.text import decode_text
from app.settings import SetupError


class PlanFile(Figures):
    time_zone: str | None
    summary: Summary
    allocation: Allocation
    shifts: list[Shift]
    vehicles: list[VehiclePlan]

    @classmethod
    def of(cls, plan: Plan, time_zone: str | None) -> "PlanFile":
        by_phase = headroom_by_phase(plan.allocation)
        stations = [
            StationAllocation(
                id=id_,
                phase_headroom_kw=by_phase[row],
                **{name: getattr(plan.allocation, name)[row].tolist() for name in SERIES_NAMES},
            )
            for row, id_ in enumerate(plan.allocation.station_ids)
        ]
        allocation = Allocation(
            **{name: getattr(plan, name) for name in Slots.model_fields},
            satisfaction_rate=plan.allocation.satisfaction_rate.tolist(),
            stations=stations,
        )
        return cls(
            time_zone=time_zone, summary=plan.summary, allocation=allocation, shifts=plan.shifts, vehicles=plan.vehicles
        )

    @classmethod
    def load(cls, path: Path) -> "PlanFile":
        try:
            return cls.model_validate_json(decode_text(read_file(path)).text)
        except (ValidationError, InvalidInputError):
            raise SetupError(f"{path} is not a plan as `pev-dispatch plan --output` saves it.") from None

    def dispatch(self) -> Dispatch:
        return Dispatch(
            **{name: getattr(self.allocation, name) for name in Slots.model_fields},
            time_zone=self.time_zone,
            safe=self.summary.safe,
            station_ids=[station.id for station in self.allocation.stations],
            vehicles=self.vehicles,
            instant=self.summary.hold_limits == "instant",
        )

    def arrays(self) -> AllocationArrays:
        return as_arrays(self.allocation.stations, self.allocation.satisfaction_rate)
