"""Ids as tables write them."""

import pytest

from app.domain.validation import parse_grid
from app.formats.tables.ids import KnownIds


@pytest.mark.parametrize("text", ["Süd\u00a0Ost", "süd  ost", "Su\u0308d Ost"])
def test_a_name_is_found_whatever_its_spaces_and_accents_are_stored_as(text):
    grid = parse_grid({"pcc": {"bus": "1"}, "buses": [{"id": "1", "kv": 10, "name": "Süd Ost"}]})
    assert KnownIds("bus", grid).find(text) == "1"
