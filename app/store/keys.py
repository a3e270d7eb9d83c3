"""API keys. Only a digest of each is stored."""

import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, func, insert, select, update

from app.settings import SetupError, is_loopback
from app.store.database import Database, notify
from app.store.tables import api_keys

Role = Literal["operator", "viewer", "coordinator", "dispatcher"]
TOPIC = "keys"


@dataclass(frozen=True, slots=True)
class ApiKey:
    id: str
    name: str
    role: Role
    grids: list[str] | None  # null: all
    digest: str
    created_at: datetime
    revoked_at: datetime | None


def digest(secret: str) -> str:
    """A fast hash is enough: a secret is 256 random bits, not a password."""
    return hashlib.sha256(secret.encode()).hexdigest()


def create(connection: Connection, name: str, role: Role, grids: Sequence[str] | None = None) -> tuple[str, str]:
    """The new key's id, and its secret, which cannot be had again."""
    key_id = secrets.token_hex(4)
    secret = f"pev_{key_id}_{secrets.token_urlsafe(32)}"
    row = {"id": key_id, "name": name, "role": role, "grids": list(grids) if grids else None, "digest": digest(secret)}
    connection.execute(insert(api_keys), row)
    notify(connection, TOPIC)
    return key_id, secret


def revoke(connection: Connection, key_id: str) -> bool:
    """False if there is no such key."""
    revoked_at = func.coalesce(api_keys.c.revoked_at, func.now())
    found = connection.execute(update(api_keys).filter_by(id=key_id).values(revoked_at=revoked_at)).rowcount
    notify(connection, TOPIC)
    return bool(found)


def all_keys(connection: Connection) -> list[ApiKey]:
    """Revoked ones too, oldest first."""
    query = select(*(api_keys.c[field.name] for field in fields(ApiKey))).order_by(api_keys.c.created_at)
    return [ApiKey(*row) for row in connection.execute(query)]


def require_keys_off_loopback(database: Database, host: str) -> None:
    if is_loopback(host):
        return
    with database.read() as connection:
        if all(key.revoked_at for key in all_keys(connection)):
            raise SetupError(
                f"Refusing to listen on {host} without an API key. "
                "Make one first: pev-dispatch keys create NAME --role operator"
            )
