import pytest

from tests.harness import Client


@pytest.fixture
def api(site):
    """A client of the deployment that a module keeps as its fixture `site`."""
    with Client(site.url) as client:
        yield client
