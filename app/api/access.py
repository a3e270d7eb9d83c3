"""Who is calling, and what they may do.

Every route under /v1 takes one of the callers below, or a job from `visible_job`. A path parameter named `grid_id`
is checked against the caller's grids here.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Path, Request, Security
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer, SecurityScopes

from app.api.context import Context, context_of
from app.api.problems import RETRY_SOON, ProblemError
from app.settings import is_loopback
from app.store import jobs, keys
from app.store.keys import Role

ROLES: tuple[Role, ...] = ("operator", "viewer", "coordinator")
"""Those that may read plans. A dispatcher may only dispatch."""
DISPATCHERS: tuple[Role, ...] = ("operator", "dispatcher")

bearer = HTTPBearer(
    auto_error=False,
    scheme_name="ApiKey",
    description="Made by `pev-dispatch keys create`. Each route lists the roles that may call it: any one will do.",
)
Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(bearer)]


@dataclass(frozen=True, slots=True)
class Caller:
    role: Role
    key_id: str | None = None  # null where the service has no keys
    key_name: str | None = None
    grids: list[str] | None = None  # null: all, and the jobs that belong to none

    def may_see(self, grid_id: str | None) -> bool:
        return self.grids is None or grid_id in self.grids

    def require_all_grids(self) -> None:
        if self.grids is not None:
            raise ProblemError(403, "grid_forbidden", "This route needs a key that is not limited to named grids.")


async def key_required(service: Context) -> bool:
    """Revoking the last key does not open the service again."""
    return bool(await service.keyring.current()) or not is_loopback(service.settings.host)


async def identify(service: Context, credentials: HTTPAuthorizationCredentials | None) -> Caller | None:
    """None if a key is needed and this is not a valid one."""
    if not await key_required(service):
        return Caller("operator")
    key = (await service.keyring.current()).get(keys.digest(credentials.credentials)) if credentials else None
    return Caller(key.role, key.id, key.name, key.grids) if key and key.revoked_at is None else None


def unauthorized(credentials: HTTPAuthorizationCredentials | None) -> ProblemError:
    challenge = {"WWW-Authenticate": "Bearer"}
    if credentials:
        return ProblemError(401, "invalid_key", "The API key is unknown or revoked.", challenge)
    return ProblemError(401, "key_required", "Send an API key as `Authorization: Bearer KEY`.", challenge)


async def admit(request: Request, roles: Sequence[str], credentials: HTTPAuthorizationCredentials | None) -> Caller:
    """The caller, or a refusal."""
    caller = await identify(context_of(request), credentials)
    if caller is None:
        raise unauthorized(credentials)
    request.state.key_id = caller.key_id
    if caller.role not in roles:
        detail = f"This route is for the role {' or '.join(roles)}; the key's role is {caller.role}."
        raise ProblemError(403, "role_forbidden", detail)
    if "grid_id" in request.path_params and not caller.may_see(request.path_params["grid_id"]):
        raise ProblemError(403, "grid_forbidden", "The key is limited to other grids.")
    return caller


async def _authorize(request: Request, roles: SecurityScopes, credentials: Credentials) -> Caller:
    return await admit(request, roles.scopes, credentials)


def allow(*roles: Role) -> Any:
    """A dependency that gives the caller, or refuses one with another role. List it before any that reads the body."""
    return Security(_authorize, scopes=roles)


Operator = Annotated[Caller, allow("operator")]
Viewer = Annotated[Caller, allow("operator", "viewer")]
Coordinator = Annotated[Caller, allow("operator", "coordinator")]
Dispatcher = Annotated[Caller, allow(*DISPATCHERS)]
AnyRole = Annotated[Caller, allow(*ROLES)]


def visible_job(*roles: Role, planned: bool = False) -> Any:
    """A dependency that gives the job of the path's `job_id`. With `planned`, only once it has a plan."""

    async def find(
        caller: Annotated[Caller, allow(*roles)], job_id: Annotated[str, Path()], request: Request
    ) -> jobs.Job:
        job = await context_of(request).job_reader.get(job_id)
        if job is None or not caller.may_see(job.grid_id):
            raise ProblemError(404, "job_not_found", "There is no such job.")
        if planned:
            _require_plan(job)
        return job

    return Depends(find)


def require_whole(job: jobs.Job) -> None:
    if job.thinned_at:
        detail = "The job was superseded, and thinned to its summary and to what its grid's /carried-out shows."
        raise ProblemError(410, "job_thinned", detail)


def _require_plan(job: jobs.Job) -> None:
    require_whole(job)
    if job.kind != "plan":
        raise ProblemError(409, "no_plan", f"A job of kind {job.kind} has no plan.")
    if not job.finished:
        raise ProblemError(409, "job_not_finished", f"The job is still {job.status}.", RETRY_SOON)
    if job.status != "succeeded":
        reason = f"it failed. {job.error['message']}" if job.error else "it was cancelled."
        raise ProblemError(409, "no_plan", f"The job has no plan: {reason}")


#: A job with a plan, for an operator or a viewer.
PlannedJob = Annotated[jobs.Job, visible_job("operator", "viewer", planned=True)]
