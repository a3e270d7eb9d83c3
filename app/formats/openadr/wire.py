"""What is used of OpenADR's objects, under its own names. Profiles add fields, so unknown ones are passed over."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field

from app.domain.base import Id, Model, WholeNumber

Name = Id | Annotated[int, Field(strict=True, ge=0, lt=10**128)]
"""An id or an EAN code is sometimes written as a number."""
Written = Annotated[str, Field(strict=True, max_length=200)]


class _Open(Model):
    model_config = ConfigDict(extra="ignore")


class VtnValues(_Open):
    """A payload, or in 3.0 a target."""

    type: Id
    values: list[Any]


class VtnPeriod(_Open):
    """An RFC 3339 time and an ISO 8601 duration."""

    start: Written | None = None
    duration: Written | None = None


class VtnInterval(_Open):
    """Payloads for a time."""

    intervalPeriod: VtnPeriod | None = None
    payloads: list[VtnValues]


class VtnDescriptor(_Open):
    """The unit of one type of payload."""

    payloadType: Id
    units: Written | None = None


class VtnEvent(_Open):
    """An OpenADR 3.0 or 3.1 event. A notification that wraps one, or a list of either, is taken too."""

    id: Name | None = None
    programID: Name
    eventName: Annotated[str, Field(strict=True)] | None = None
    createdDateTime: Written | None = None
    modificationDateTime: Written | None = None
    priority: Annotated[int, Field(strict=True, ge=0, le=2**63 - 1), WholeNumber] | None = None
    targets: list[Any] | None = None
    """Names, or in 3.0 objects with a `type` and names as `values`."""
    payloadDescriptors: list[VtnDescriptor] | None = None
    intervalPeriod: VtnPeriod | None = None
    duration: Written | None = None
    intervals: list[VtnInterval] | None = None
