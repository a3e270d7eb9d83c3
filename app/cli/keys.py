"""Commands that make, list and revoke API keys."""

from typing import Annotated, Literal

import typer
from rich.table import Table

from app.cli.common import DataDir, console, errors, open_database
from app.settings import SetupError

commands = typer.Typer(help="Make, list and revoke API keys.", no_args_is_help=True)


@commands.command()
def create(
    name: Annotated[str, typer.Argument(help="Whose key it is.")],
    role: Annotated[Literal["operator", "viewer", "coordinator", "dispatcher"], typer.Option(help="What it may do.")],
    grid: Annotated[list[str] | None, typer.Option(help="Limit it to this stored grid. May be repeated.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Make a key and print it, this once. From the first key on, every request needs one."""
    from app.store import keys

    with open_database(data_dir) as database, database.transaction() as connection:
        key_id, secret = keys.create(connection, name, role, grid)
    errors.print(f"Made the {role} key {key_id}. It cannot be shown again.")
    print(secret)


@commands.command("list")
def list_keys(data_dir: DataDir = None) -> None:
    """List the keys, without their secrets."""
    from app.store import keys

    with open_database(data_dir, must_exist=True) as database, database.read() as connection:
        found = keys.all_keys(connection)
    table = Table("Id", "Name", "Role", "Grids", "Made", "Revoked", box=None)
    for key in found:
        revoked = f"{key.revoked_at:%Y-%m-%d}" if key.revoked_at else ""
        table.add_row(
            key.id, key.name, key.role, ", ".join(key.grids or ["all"]), f"{key.created_at:%Y-%m-%d}", revoked
        )
    console.print(table)


@commands.command()
def revoke(key_id: Annotated[str, typer.Argument(help="As `keys list` shows it.")], data_dir: DataDir = None) -> None:
    """Revoke a key. It stops working within a second."""
    from app.store import keys

    with open_database(data_dir, must_exist=True) as database, database.transaction() as connection:
        if not keys.revoke(connection, key_id):
            raise SetupError(f"There is no key with the id {key_id!r}. `pev-dispatch keys list` shows the ids.")
    console.print(f"Revoked {key_id}.")
