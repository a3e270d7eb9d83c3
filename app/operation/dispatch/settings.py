"""What an operator may change of a grid's dispatch."""

from sqlalchemy import Connection

from app.dispatch import memory as memories
from app.domain.dispatch import Dispatching
from app.operation import revisions
from app.store import dispatch
from app.store.grids import StoredGrid


def current(connection: Connection, grid: StoredGrid) -> Dispatching:
    stored = dispatch.read(connection, grid.id)
    return Dispatching.model_validate(stored.settings if stored else {})


def change(connection: Connection, grid_id: str, settings: Dispatching) -> None:
    dispatch.lock(connection, revisions.find(connection, grid_id).id)
    dispatch.save_settings(connection, grid_id, settings.model_dump(mode="json", exclude_unset=True))


def forget(connection: Connection, grid_id: str) -> None:
    """Answers go on counting, since clients drop one with a lower number."""
    if stored := dispatch.lock(connection, revisions.find(connection, grid_id).id):
        empty = memories.Memory(sequence=memories.unpack(stored.memory).sequence)
        dispatch.save_memory(connection, grid_id, memories.pack(empty), stored.tally)
