"""Commands that look after the database and the API's description."""

import json
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import DataDir, console, database_url, errors, open_database

commands = typer.Typer()


@commands.command()
def migrate(data_dir: DataDir = None) -> None:
    """Bring the database's schema up to date. The API and workers also do so when they start."""
    with open_database(data_dir):
        console.print("The database is up to date.")


@commands.command()
def backup(file: Annotated[Path, typer.Argument(dir_okay=False)], data_dir: DataDir = None) -> None:
    """Write the whole database to a file. The service may be running."""
    from app.embedded.backup import back_up

    with database_url(data_dir, must_exist=True) as url:
        warning = back_up(url, file)
    console.print(f"Backed up to {file}.", soft_wrap=True)
    if warning:
        errors.print(f"Warning: {warning}")


@commands.command()
def restore(file: Annotated[Path, typer.Argument(exists=True, dir_okay=False)], data_dir: DataDir = None) -> None:
    """Load a backup into an empty database or a new data folder, before the service is started on it."""
    from app.embedded.backup import restore

    with database_url(data_dir) as url:
        restore(url, file)
    console.print(f"Restored {file}.", soft_wrap=True)


@commands.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    from app.api.application import create_app

    print(json.dumps(create_app().openapi(), indent=1))
