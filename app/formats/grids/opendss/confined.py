"""Converts a model in a child process, which is bounded in time and memory and has none of our environment."""

import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import app
from app.domain.errors import Fault, InvalidInputError, refusal
from app.formats.grids.document import Document

_CHILD = "app.formats.grids.opendss.child"
_KEPT_VARIABLES = (
    "PYTHONHOME",
    "PYTHONDONTWRITEBYTECODE",
    "PYTHONPYCACHEPREFIX",
    "LD_LIBRARY_PATH",
    "OPENBLAS_CORETYPE",
)


def convert(raw: bytes, master: str | None, max_seconds: float, max_bytes: int) -> Document:
    """The child writes lines of JSON: what it is at, as strings, and at last an object with the outcome."""
    call = {"parent": os.getpid(), "master": master, "max_seconds": math.ceil(max_seconds), "max_bytes": max_bytes}
    paths = [*filter(os.path.isabs, sys.path), str(Path(app.__file__).resolve().parents[1])]
    environment = {name: os.environ[name] for name in _KEPT_VARIABLES if name in os.environ}
    environment |= {"PYTHONPATH": os.pathsep.join(paths), "PYTHONUTF8": "1", "OPENBLAS_NUM_THREADS": "1"}
    too_slow = refusal("too_large", f"The OpenDSS model takes over {max_seconds:g} s to read and solve.")
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", _CHILD],
            input=json.dumps(call).encode() + b"\n" + raw,
            capture_output=True,
            cwd="/",
            env=environment,
            timeout=max_seconds,
        )
    except subprocess.TimeoutExpired:
        raise too_slow from None
    if child.returncode == -signal.SIGXCPU:
        raise too_slow
    last = json.loads(child.stdout.rpartition(b"\n")[0].rpartition(b"\n")[2] or "null")
    if isinstance(last, dict):
        if "faults" in last:
            raise InvalidInputError(Fault(*fault) for fault in last["faults"])
        return last
    if last is None or b"Traceback" in child.stderr:  # no fault of the model
        raise RuntimeError(f"The OpenDSS reader failed: {child.stderr.decode(errors='replace')[-2000:]}")
    raise refusal(
        "invalid_element",
        f"{last}: OpenDSS crashed here. It does so on a faulty value, such as an array that comes before its NPts, "
        f"and on a model that needs over {max_bytes >> 20:,} MiB.",
    )
