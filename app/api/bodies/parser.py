"""A process that parses bodies for the API, one at a time, and can be killed without harm to any other.

Calls and their outcomes go through its standard input and output, each as its length and then its pickle.
"""

import logging
import os
import pickle
import signal
import struct
import sys
from collections.abc import Callable
from typing import Any

from app.domain.errors import InvalidInputError
from app.logs import configure_logging, log_context
from app.processes import die_with_parent

log = logging.getLogger(__name__)

LENGTH = struct.Struct("!Q")


def _outcome(call: Callable[[], Any]) -> bytes:
    """The pickle of a value and an error, of which one is None."""
    try:
        return pickle.dumps((call(), None))
    except InvalidInputError as error:
        return pickle.dumps((None, error))
    except Exception as error:
        log.exception("parser raised")  # a pickle has no stack
        return pickle.dumps((None, error))


def _answer_calls() -> None:
    calls, outcomes = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get among the outcomes
    while header := calls.read(LENGTH.size):
        call, context = pickle.loads(calls.read(*LENGTH.unpack(header)))
        with log_context(**context):
            outcome = _outcome(call)
        outcomes.writelines([LENGTH.pack(len(outcome)), outcome])
        outcomes.flush()
        del call, outcome


if __name__ == "__main__":
    die_with_parent(int(sys.argv[1]))
    for stop_signal in (signal.SIGINT, signal.SIGTERM):  # the API decides how to drain
        signal.signal(stop_signal, signal.SIG_IGN)
    os.nice(5)
    configure_logging("warning")
    _answer_calls()
