"""What the commands share."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import ValidationError
from rich.console import Console

from app.settings import Settings, SetupError

if TYPE_CHECKING:
    from app.store.database import Database

# No markup: users' text stays text.
console = Console(markup=False, highlight=False, emoji=False)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)

DataDir = Annotated[
    Path | None,
    typer.Option(help="Where embedded Postgres keeps its data.", show_default="~/.local/share/pev-dispatch"),
]


def load_settings(**options: Any) -> Settings:
    """The environment's settings, with the options that were given on top."""
    try:
        return Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        faults = (f"PEV_{str(fault['loc'][0]).upper()}: {fault['msg']}." for fault in error.errors())
        raise SetupError("\n".join(faults)) from None


@contextlib.contextmanager
def explain_postgres_errors() -> Iterator[None]:
    from app.store import outages
    from app.store.database import UNAVAILABLE

    try:
        yield
    except UNAVAILABLE as error:
        outage = outages.outage_of(error)
        cause = "Cannot reach Postgres" if outage is outages.POSTGRES_AWAY else outage.sentence.removesuffix(".")
        raise SetupError(f"{cause}: {outages.reason_of(error)}") from None


@contextlib.contextmanager
def database_url(data_dir: Path | None, must_exist: bool = False) -> Iterator[str]:
    """The URL of the service's database, whether it is external or embedded, and whether or not `serve` runs."""
    from app.embedded import stack

    settings = load_settings(data_dir=data_dir)
    if must_exist and not settings.database_url and not (settings.data_dir / "postgres").exists():
        raise SetupError(f"There is no database in {settings.data_dir}. Pass --data-dir, or set PEV_DATABASE_URL.")
    with stack.database(settings) as url, explain_postgres_errors():
        yield url


@contextlib.contextmanager
def open_database(data_dir: Path | None, must_exist: bool = False) -> Iterator["Database"]:
    """That database, migrated."""
    from app.store.database import Database
    from app.store.migrate import migrate

    with database_url(data_dir, must_exist) as url:
        database = Database(url)
        try:
            migrate(database)
            yield database
        finally:
            database.engine.dispose()
