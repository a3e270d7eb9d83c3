"""Planning from files: here, or as a job on a service."""

import gzip
import uuid
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import console, errors
from app.cli.files import write_output
from app.cli.options import with_settings
from app.cli.progress import compiling_bar, progress_bar
from app.cli.remote import DEFAULT_URL, Key, Remote, Url, connect
from app.cli.report import print_summary
from app.cli.scenario_files import Parts, ScenarioArgument, assemble
from app.domain.scenario import Scenario
from app.domain.summary import Summary
from app.formats.assembly import TablesSettings
from app.settings import SetupError

commands = typer.Typer()

_POLL_SECONDS = 0.3


@commands.command()
@with_settings
def plan(
    parts: Parts,
    how: TablesSettings,
    scenario: ScenarioArgument = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Save the plan here, for `export`.")] = None,
) -> None:
    """Plan from files on this machine, with no service."""
    document = assemble(scenario, parts, how)
    from app import planning

    _load_kernels(document)
    with progress_bar() as show:
        result = planning.plan(document, on_progress=lambda now: show({"status": "running", "progress": dict(now)}))
    print_summary(result.summary)
    if output:
        from app.cli.plan_file import PlanFile

        write_output(PlanFile.of(result, document.grid.time_zone).model_dump_json().encode(), output)


def _load_kernels(scenario: Scenario) -> None:
    """The very first time, they are compiled on several cores."""
    from app.domain.phases import says_phases
    from app.grid import phases
    from app.planning.preload import warm_up_common
    from workers import kernels

    def warm_up() -> None:
        warm_up_common()
        if says_phases(scenario):
            phases.warm_up()

    with compiling_bar() as show:
        kernels.load(warm_up, show)


@commands.command()
@with_settings
def submit(
    parts: Parts,
    how: TablesSettings,
    scenario: ScenarioArgument = None,
    wait: Annotated[bool, typer.Option(help="Follow the job to its end, or only print its id.")] = True,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Send files to a service as a job, and follow it."""
    body = gzip.compress(assemble(scenario, parts, how).model_dump_json(exclude_unset=True).encode(), compresslevel=3)
    headers = {"Content-Type": "application/json", "Content-Encoding": "gzip", "Idempotency-Key": str(uuid.uuid4())}
    with connect(url, key) as remote:
        job_id = remote.call("POST", "/v1/jobs", content=body, headers=headers).json()["id"]
        console.print(f"Job {job_id}" if wait else job_id)
        if wait:
            _follow(remote, job_id)


@commands.command()
def follow(job_id: Annotated[str, typer.Argument(metavar="JOB")], url: Url = DEFAULT_URL, key: Key = None) -> None:
    """Follow a job on a service to its end, and show its result."""
    with connect(url, key) as remote:
        _follow(remote, job_id)


def _follow(remote: Remote, job_id: str) -> None:
    try:
        with progress_bar() as show:
            while (job := remote.get_job(job_id, wait=_POLL_SECONDS).json())["status"] in ("queued", "running"):
                show(job)
    except KeyboardInterrupt:
        errors.print(f"The job goes on. `pev-dispatch follow {job_id}` comes back to it.")
        raise
    if job["status"] != "succeeded":
        raise SetupError(f"The job failed: {job['error']['message']}" if job["error"] else "The job was cancelled.")
    if job["kind"] == "plan":
        print_summary(Summary.model_validate(job["summary"]))
