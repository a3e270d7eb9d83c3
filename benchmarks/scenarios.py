"""The scenarios that a benchmark is given on its command line."""

import gzip
import json
from pathlib import Path
from typing import Any

from app.domain.phases import says_phases
from app.domain.validation import parse_scenario
from app.examples import NAMES, example

BALANCED = [name for name in NAMES if not says_phases(parse_scenario(example(name)))]


def read_scenario(source: str) -> dict[str, Any]:
    """A bundled example by name, or a JSON file, gzipped or not."""
    if source in NAMES:
        return example(source)
    data = Path(source).read_bytes()
    return json.loads(gzip.decompress(data) if source.endswith(".gz") else data)


def short_name(source: str) -> str:
    return Path(source).name.split(".")[0]
