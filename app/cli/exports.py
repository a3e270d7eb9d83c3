"""A plan for chargers, demand-response systems and spreadsheets, from a saved file or from a service."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from pydantic import BaseModel

from app.cli.files import Output, faults_of, write_output
from app.cli.options import with_flags, with_settings
from app.cli.remote import DEFAULT_URL, Key, Url, connect
from app.formats.settings import OcppSettings, OpenAdrSettings
from app.settings import SetupError

if TYPE_CHECKING:
    from app.cli.plan_file import PlanFile

commands = typer.Typer(help="Export a plan as OCPP, OpenADR or CSV.", no_args_is_help=True)

Source = Annotated[str, typer.Argument(metavar="PLAN", help="A file saved by `plan`, or the id of a job.")]


@commands.command()
@with_settings
def ocpp(source: Source, which: OcppSettings, output: Output = None, url: Url = DEFAULT_URL, key: Key = None) -> None:
    """SetChargingProfile payloads for stations and vehicles."""
    from app.formats.exports import ocpp_profiles

    def convert(plan: "PlanFile") -> bytes:
        return ocpp_profiles(plan.dispatch(), which).model_dump_json().encode()

    _write_and_warn(_export(source, convert, "ocpp", which, url, key), output)


@commands.command()
@with_settings
def openadr(
    source: Source, which: OpenAdrSettings, output: Output = None, url: Url = DEFAULT_URL, key: Key = None
) -> None:
    """An event with each station's import capacity limit."""
    from app.formats.exports import openadr_events

    def convert(plan: "PlanFile") -> bytes:
        return openadr_events(plan.dispatch(), which).model_dump_json().encode()

    _write_and_warn(_export(source, convert, "openadr", which, url, key), output)


@commands.command()
def csv(
    table: Annotated[Literal["allocation", "shifts", "vehicles", "schedules"], typer.Argument(help="Which table.")],
    source: Source,
    output: Output = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """A table for spreadsheets."""
    from app.formats import exports

    converters: dict[str, Callable[[PlanFile], bytes]] = {
        "allocation": lambda plan: exports.allocation_csv(plan.dispatch(), plan.arrays()),
        "shifts": lambda plan: exports.shifts_csv(plan.shifts, plan.time_zone),
        "vehicles": lambda plan: exports.vehicles_csv(plan.dispatch()),
        "schedules": lambda plan: exports.schedules_csv(plan.dispatch()),
    }
    write_output(_export(source, converters[table], f"{table}.csv", None, url, key), output)


def _write_and_warn(content: bytes, output: Path | None) -> None:
    write_output(content, output)
    for warning in json.loads(content).get("warnings", []):
        typer.echo(f"Warning: {with_flags(warning)}", err=True)


def _export(
    source: str, convert: Callable[["PlanFile"], bytes], route: str, which: BaseModel | None, url: str, key: str | None
) -> bytes:
    path = Path(source)
    if not path.exists() and path.stem == source:  # a job's id has no dot or slash
        with connect(url, key) as remote:
            params = which.model_dump(mode="json", exclude_none=True) if which else {}
            return remote.get_job(source, f"/exports/{route}", **params).content

    from app.cli.plan_file import PlanFile
    from app.formats.exports import UnsafePlanError

    try:
        with faults_of(path):
            return convert(PlanFile.load(path))
    except UnsafePlanError as error:
        raise SetupError(str(error)) from None
