"""Why Postgres or Redis does not serve: a code and a sentence for the caller, and the server's words for the log."""

import logging
import re
import time
from dataclasses import dataclass

import psycopg
import redis

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 30.0


@dataclass(frozen=True, slots=True)
class Outage:
    code: str
    sentence: str  # names no host, user or file, as /readyz shows it to anyone


POSTGRES_AWAY = Outage("postgres_unavailable", "Postgres is not answering.")
READ_ONLY = Outage("postgres_read_only", "Postgres is read-only.")
DISK_FULL = Outage("disk_full", "The disk of Postgres is full.")
FORBIDDEN = Outage("postgres_forbidden", "The service's role in Postgres lacks a privilege.")
REDIS_AWAY = Outage("redis_unavailable", "Redis is not answering.")
REDIS_PASSWORD = Outage("redis_password", "Redis refuses the user or password in PEV_REDIS_URL.")
REDIS_REFUSES = Outage("redis_refuses", "Redis refuses a command.")

#: Not an outage: the input's fault, or else that of whoever made the database.
NOT_STORABLE = "An id or name has a character that the database's encoding lacks. A database in UTF8 takes any."

_BY_CLASS: dict[type[Exception], Outage] = {
    psycopg.errors.ReadOnlySqlTransaction: READ_ONLY,
    psycopg.errors.DiskFull: DISK_FULL,
    psycopg.errors.InsufficientPrivilege: FORBIDDEN,
    redis.AuthenticationError: REDIS_PASSWORD,
    redis.ResponseError: REDIS_REFUSES,
    redis.RedisError: REDIS_AWAY,
}
# A session that Postgres refuses comes with no code. On a full disk it cannot write its cache of the catalogue.
_WORDS_OF_A_FULL_DISK = re.compile("could not write init file|No space left on device|Disk quota exceeded")
_logged_at: dict[Outage, float] = {}


def driver_error(error: BaseException) -> BaseException:
    """What SQLAlchemy has wrapped."""
    return getattr(error, "orig", None) or error


def is_encoding_fault(error: BaseException) -> bool:
    return isinstance(driver_error(error), psycopg.errors.UntranslatableCharacter)


def outage_of(error: BaseException) -> Outage:
    """For one of `database.UNAVAILABLE`, or an error of Redis."""
    if isinstance(driver_error(error), psycopg.Error) and _WORDS_OF_A_FULL_DISK.search(reason_of(error)):
        return DISK_FULL
    return next((outage for kind, outage in _BY_CLASS.items() if isinstance(driver_error(error), kind)), POSTGRES_AWAY)


def reason_of(error: BaseException) -> str:
    """Without the detail and context that Postgres adds, which may quote a row."""
    error = driver_error(error)
    return (isinstance(error, psycopg.Error) and error.diag.message_primary) or str(error)


def noted(error: BaseException) -> Outage:
    """The outage, which is logged unless it just has been."""
    outage, now = outage_of(error), time.monotonic()
    if now >= _logged_at.get(outage, -_REPEAT_SECONDS) + _REPEAT_SECONDS:
        _logged_at[outage] = now
        log.error(outage.sentence, extra={"code": outage.code, "reason": reason_of(error)})
    return outage
