"""A program written against a release keeps working: what it could rely on is all still there."""

import gzip
import re
from pathlib import Path

import pytest

from tests.releases.surface import LIBRARY, REQUIRED, breaches, surface

RELEASES = sorted(Path(__file__).parent.glob("*/surface.txt.gz"))
PAGE = Path(__file__).parents[2] / "docs/api.md"


def released(file):
    return {tuple(line.split(": ", 1)) for line in gzip.decompress(file.read_bytes()).decode().splitlines()}


@pytest.fixture(scope="module")
def present():
    return surface()


@pytest.mark.parametrize("file", RELEASES, ids=lambda file: file.parent.name)
def test_nothing_is_gone_or_newly_required(file, present):
    assert breaches(released(file), present) == []


@pytest.mark.parametrize(
    "subject",
    [
        "GET /v1/grids/{grid_id}/shifts",
        "GET /v1/jobs/{job_id}/exports/ocpp > query phases",
        "GET /v1/jobs/{job_id}/vehicles > answer 200 application/json > items > [] > shortfall_cause",
        "POST /v1/jobs > body application/json > options > alpha",
        "pev-dispatch > export > ocpp > --rate-unit",
        "the environment > PEV_RETENTION_DAYS",
        "app.planning > plan > (warm_start)",
        "app.domain.scenario > Options > (beta)",
    ],
)
def test_a_removal_or_a_new_demand_would_be_noticed(subject):
    before = released(RELEASES[0])
    assert breaches(before, {fact for fact in before if fact[0] != subject})
    assert breaches(before, before | {(f"{subject} > more", REQUIRED)}) == [f"{subject} > more: now {REQUIRED}"]
    assert breaches(before, before | {(f"{subject} > more", "exists"), (f"{subject} > more > part", REQUIRED)}) == []


def test_the_page_names_all_that_is_public():
    rows = dict(re.findall(r"^\| `(app[a-z_.]+)` \|(.*)\|$", PAGE.read_text(), re.MULTILINE))
    assert sorted(rows) == sorted(LIBRARY)
    public = {tuple(subject.split(" > ")) for subject, _ in released(RELEASES[-1]) if subject.count(" > ") == 1}
    assert [(module, name) for module, name in public if module in rows and f"`{name}`" not in rows[module]] == []
