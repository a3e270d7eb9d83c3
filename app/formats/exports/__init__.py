"""A plan as OCPP charging profiles, OpenADR events and CSV tables."""

from app.formats.exports.ocpp import ocpp_profiles
from app.formats.exports.ocpp_items import OcppExport
from app.formats.exports.openadr import OpenAdrExport, openadr_events
from app.formats.exports.setpoints import Dispatch, UnsafePlanError
from app.formats.exports.spreadsheets import allocation_csv, schedules_csv, shifts_csv, vehicles_csv

__all__ = [
    "Dispatch",
    "OcppExport",
    "OpenAdrExport",
    "UnsafePlanError",
    "allocation_csv",
    "ocpp_profiles",
    "openadr_events",
    "schedules_csv",
    "shifts_csv",
    "vehicles_csv",
]
