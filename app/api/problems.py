"""Errors as RFC 9457 problem details."""

from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

import psycopg.errors
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from sqlalchemy.exc import NoResultFound, ProgrammingError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.domain.errors import Fault, InvalidInputError
from app.operation.errors import ConflictError, GoneError, NotFoundError, OperationError
from app.store import outages
from app.store.database import UNAVAILABLE

MEDIA_TYPE = "application/problem+json"
RETRY_SOON = {"Retry-After": "2"}
_OPERATION_STATUS = {NotFoundError: 404, ConflictError: 409, GoneError: 410}


class Problem(BaseModel):
    """An error, as RFC 9457 has it."""

    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="A stable name for the cause. For a limit, the name of its setting.")
    detail: str
    errors: list[Fault] = Field(description="Every fault of the input. A pointer outside the body is `?parameter`.")


class ProblemError(Exception):
    """Raise to answer with a problem. For faults in the input, raise InvalidInputError."""

    def __init__(self, status: int, code: str, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(status, code, detail, headers)
        self.status, self.code, self.detail, self.headers = status, code, detail, headers

    def response(self, faults: Iterable[Fault] = ()) -> Response:
        title = HTTPStatus(self.status).phrase
        problem = Problem(title=title, status=self.status, code=self.code, detail=self.detail, errors=list(faults))
        return Response(problem.model_dump_json(), self.status, self.headers, MEDIA_TYPE)


def problem_response(error: Exception) -> Response | None:
    """The answer to an exception, or None for one that is a fault of ours."""
    match error:
        case ProblemError():
            return error.response()
        case OperationError():
            return ProblemError(_OPERATION_STATUS[type(error)], error.code, error.message).response()
        case InvalidInputError():
            return _invalid_input(error.faults)
        case RequestValidationError():
            return _invalid_input([_parameter_fault(item) for item in error.errors()])
        case HTTPException():
            code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
            return ProblemError(error.status_code, code, error.detail, error.headers).response()
        case NoResultFound():
            return ProblemError(404, "not_found", "It was deleted while it was being read.").response()
        case ClientDisconnect():
            return ProblemError(400, "incomplete_body", "The connection closed before the body's end.").response()
        case ProgrammingError(orig=psycopg.errors.UndefinedTable()):
            return ProblemError(503, "not_migrated", "The database is not migrated yet.", RETRY_SOON).response()
    if isinstance(error, UNAVAILABLE):
        outage = outages.noted(error)
        return ProblemError(503, outage.code, outage.sentence, RETRY_SOON).response()
    if outages.is_encoding_fault(error):
        return _invalid_input([Fault("database_encoding", "", outages.NOT_STORABLE)])
    return None


def _invalid_input(faults: list[Fault]) -> Response:
    more = f" ({len(faults) - 1} more in `errors`)" if len(faults) > 1 else ""
    return ProblemError(422, "invalid_input", faults[0].message + more).response(faults)


def _parameter_fault(item: Mapping[str, Any]) -> Fault:
    place, *path = item["loc"]
    if place == "body":
        return Fault(item["type"], "".join(f"/{step}" for step in path), item["msg"])
    name = path[0] if path else place
    if name == "cursor":
        return Fault("invalid_cursor", "?cursor", "cursor is not a next_cursor of this route. Leave it out to begin.")
    return Fault(item["type"], f"?{name}", f"{name}: {item['msg'].rstrip('.')}.")


def install_handlers(app: FastAPI) -> None:
    """Replace FastAPI's own answers. All other exceptions reach the middleware."""

    async def handle(_: Request, error: Exception) -> Response:
        if response := problem_response(error):
            return response
        raise error

    app.add_exception_handler(HTTPException, handle)
    app.add_exception_handler(RequestValidationError, handle)


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`: the problems that it has besides those that `app.api.spec` gives every route."""
    return {status: {} for status in statuses}
