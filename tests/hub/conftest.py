from contextlib import closing

import pytest

from edge.hub.db import database
from tests.support import postgres


@pytest.fixture(scope="session")
def postgres_url():
    with postgres() as url:
        yield url


@pytest.fixture(params=["sqlite", "postgres"])
def store(request, tmp_path):
    """Where an empty hub's store can be made, of each kind."""
    if request.param == "sqlite":
        return str(tmp_path / "hub.db")
    import psycopg

    url = request.getfixturevalue("postgres_url")
    with psycopg.connect(url) as connection:
        connection.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    return url


@pytest.fixture
def db(store):
    with closing(database.connect(store)) as opened:
        yield opened


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A hub for one file's tests, so that they never meet another file's trucks."""
    from tests.hub.site import running

    with running(tmp_path_factory.mktemp("site")) as started:
        yield started
