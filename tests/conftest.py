import os
import shutil
import uuid
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from forked_cli import Forker, in_new_process
from hypothesis import settings

# As the supervisor does for its tasks. Idle BLAS threads spin for a while in every new process.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

LONGEST_FILES = (
    *("quality", "pipeline", "tune", "match", "supervisor", "datacentre", "postgresql", "supervisor_live", "assoc"),
    *("live_ingest", "web_pages", "web_event", "web_waveforms", "gate", "catalog", "sequences"),
)


def pytest_configure(config):
    # Else xdist hands out files by their number of tests, and a long file with few tests ends up running alone.
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    places = {f"test_{name}": place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is not part of the project."""
    folder = Path(os.environ.get("ORBLINE_SHARED", Path(__file__).parents[2] / "shared")).resolve()
    if not (folder / "data").is_dir():
        pytest.skip(f"needs the real data: set ORBLINE_SHARED (nothing at {folder})")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Runs the orbline command. It must succeed unless ok=False, and never shows a traceback.

    It starts from nothing with cold=True or any option of subprocess.run but cwd, and otherwise in a fork.
    """

    def run(*args, ok=True, cold=False, **options):
        words = list(map(str, args))
        # What `start` leaves running must let go of the caller's pipes, and a fork has none.
        cold = cold or options.keys() - {"cwd"} or "start" in words
        done = (in_new_process if cold else forker.run)(words, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert (done.returncode == 0) == ok, done.stderr
        return done

    with closing(Forker()) as forker:
        yield run


def empty_postgresql():
    """The URL of an empty database, made on the server that ORBLINE_TEST_DATABASE names."""
    if not (given := os.environ.get("ORBLINE_TEST_DATABASE")):
        pytest.skip("needs PostgreSQL: run the tests through .ci/with-postgresql, or set ORBLINE_TEST_DATABASE")
    url, name = sa.make_url(given), f"orbline_test_{uuid.uuid4().hex}"
    server = sa.create_engine(url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT")
    with server.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        yield url.set(database=name).render_as_string(hide_password=False)
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
    server.dispose()


postgresql_url = pytest.fixture(empty_postgresql, name="postgresql_url")
# For many short tests that clear the tables themselves, and so need not each make them.
module_postgresql_url = pytest.fixture(empty_postgresql, name="module_postgresql_url", scope="module")


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """The URL of an empty database of each kind in turn, for `database` in orb2dbt.pf or for open_database."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/test.sqlite"
    return request.getfixturevalue("postgresql_url")


@pytest.fixture(scope="session")
def browser():
    from console_support import chromium

    with chromium() as session:
        yield session


@pytest.fixture(scope="session")
def replayed(cli, tmp_path_factory):
    """A stopped run folder after a replay of four simulated earthquakes, and their folder. Copy it to change it."""
    from four_quakes import SCENARIO

    from orbline import simulate
    from orbline.locks import try_lock

    # One worker makes it, and each takes a copy.
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / "replayed"
    folder.mkdir(exist_ok=True)
    run, sim = folder / "run", folder / "simulated"
    with try_lock(folder / "lock", patience_s=900):
        if not (folder / "done").exists():
            simulate.write(SCENARIO, sim)
            network = "--inventory", sim / "stations.xml", "--velocity", sim / "velocity.csv"
            cli("init", run, "--force", *network, cold=True)
            (run / "pf/orbserver.pf").write_text("ringsize 16M\n")
            cli("replay", run, sim / "waveforms", "--fresh", cold=True)
            (folder / "done").touch()
    return shutil.copytree(run, base / "replayed run"), sim
