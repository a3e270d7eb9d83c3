"""What happens around every request: its id, the guard of a service without keys, errors, the log and the metrics."""

import logging
import re
import time
import uuid
from urllib.parse import urlsplit

from prometheus_client import Histogram
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.access import key_required
from app.api.bodies.offload import client_messages
from app.api.context import Context
from app.api.problems import ProblemError, problem_response
from app.api.urls import keep_escapes
from app.logs import log_context
from app.settings import is_loopback

log = logging.getLogger(__name__)

_PLAIN_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_PROBES = ("/healthz", "/readyz", "/metrics")
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")
_REQUEST_SECONDS = Histogram("pev_http_request_seconds", "Time to answer a request.", ["method", "route", "status"])


class RequestMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.perf_counter(), 0
        headers = Headers(scope=scope)
        given_id = headers.get("x-request-id", "")
        request_id = given_id if _PLAIN_ID.fullmatch(given_id) else uuid.uuid4().hex

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                MutableHeaders(scope=message).update({"X-Request-ID": request_id, "X-Content-Type-Options": "nosniff"})
            await send(message)

        client_messages.set(receive)
        with log_context(request_id=request_id):
            try:
                await _guard(scope, headers)
                keep_escapes(scope)
                await self._app(scope, receive, send_with_headers)
            except Exception as error:
                response = problem_response(error)
                if response is None:
                    log.exception("request raised")
                    detail = f"A fault in the service. Its log has it under the request id {request_id}."
                    response = ProblemError(500, "internal_error", detail).response()
                if not status:
                    await response(scope, receive, send_with_headers)
            return _record(scope, status, time.perf_counter() - started)


async def _guard(scope: Scope, headers: Headers) -> None:
    """Without keys, a web page elsewhere could use the service through the browser, directly or by DNS rebinding."""
    service: Context = scope["app"].state.context
    if is_loopback(service.settings.host) and (name := _foreign_header(headers)) and not await key_required(service):
        detail = f"The {name} header names another site. Without API keys, only this machine's own clients are served."
        raise ProblemError(403, f"foreign_{name.lower()}", detail)
    if "\0" in scope["path"] or b"%00" in scope["query_string"]:
        raise ProblemError(422, "invalid_text", "The URL holds a NUL character.")


def _foreign_header(headers: Headers) -> str | None:
    host, origin = headers.get("host", ""), headers.get("origin")
    try:
        if "@" in host or not is_loopback(urlsplit(f"//{host}").hostname or ""):
            return "Host"
    except ValueError:
        return "Host"
    return None if origin in (None, f"http://{host}", f"https://{host}") else "Origin"


def _record(scope: Scope, status: int, seconds: float) -> None:
    """By the route's pattern, without the query: a URL may name a vehicle."""
    route = getattr(scope.get("route"), "path_format", "other")
    method = scope["method"] if scope["method"] in _METHODS else "other"
    _REQUEST_SECONDS.labels(method, route, status).observe(seconds)
    ids = {**scope.get("path_params", {}), **scope.get("state", {})}
    fields = {"method": method, "route": route, "status": status, "ms": round(seconds * 1000, 1)}
    fields |= {name: ids[name] for name in ("job_id", "grid_id", "key_id") if ids.get(name)}
    log.log(logging.DEBUG if route in _PROBES or status == 304 else logging.INFO, "request", extra=fields)
