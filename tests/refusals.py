"""What a reader says of bad input."""

from random import Random

import pytest

from app.domain.errors import InvalidInputError
from app.domain.validation import parse_scenario, scenario_warnings
from tests.mutation import damaged


def faults(read, *arguments):
    with pytest.raises(InvalidInputError) as error:
        read(*arguments)
    return error.value.faults


def assert_damage_is_refused_cleanly(scenario, seed):
    """Most damaged copies are refused, with faults that can be sent and stored. The rest are read."""
    random, refused = Random(seed), 0
    for _ in range(1500):
        try:
            scenario_warnings(parse_scenario(damaged(scenario, random)))
        except InvalidInputError as error:
            refused += 1
            assert all((fault.pointer + fault.message).isprintable() for fault in error.faults)
    assert 1000 < refused < 1500
