import os
import shutil
from uuid import uuid4

import pytest
from hypothesis import HealthCheck, settings

from costbank import demo
from costbank_projections.read import open_ledger
from tests.support import Books, Cli
from tools import kafka

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

QUICK_CLEANER = {"log.cleaner.backoff.ms": "500", "log.cleaner.dedupe.buffer.size": "8388608"}
GIVEN_BROKER = os.environ.get("COSTBANK_TEST_KAFKA")
SLOW_FIXTURES = {"broker", "kafka_jars", "browser", "libreoffice", "service"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The slow tests go first, so that no process is left alone with one at the end."""
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker("slow")
    items.sort(key=lambda item: not item.get_closest_marker("slow"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip fails in CI: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def in_a_clean_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("COSTBANK_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def cli():
    """The command line, on `costbank.db` in the test's folder."""
    return Cli()


@pytest.fixture(scope="session")
def demo_ledger(tmp_path_factory):
    path = tmp_path_factory.mktemp("demos") / "demos.db"
    with open_ledger(path, create=True) as ledger:
        for book in demo.DEMOS:
            list(demo.load(ledger, book))
    return path


@pytest.fixture
def filed(cli, demo_ledger):
    """The command line, on a ledger in which all four demos are loaded and filed."""
    shutil.copy(demo_ledger, "costbank.db")
    return cli


@pytest.fixture
def books(tmp_path):
    with Books(tmp_path / "costbank.db") as opened:
        yield opened


@pytest.fixture(scope="session")
def kafka_jars():
    try:
        jars = kafka.jars()
    except kafka.Unavailable as reason:
        pytest.skip(str(reason))
    with pytest.MonkeyPatch.context() as patch:
        # A test's broker does too little to repay Java's optimising compiler.
        patch.setenv("JDK_JAVA_OPTIONS", "-XX:TieredStopAtLevel=1", prepend=" ")
        yield jars


@pytest.fixture(scope="session")
def broker(request, tmp_path_factory):
    """The address of a real Apache Kafka."""
    if GIVEN_BROKER:
        yield GIVEN_BROKER
        return
    request.getfixturevalue("kafka_jars")
    with kafka.Cluster(
        tmp_path_factory.mktemp("kafka"), kafka.free_ports(1), QUICK_CLEANER
    ) as cluster:
        yield cluster.servers


@pytest.fixture
def topic(broker, monkeypatch):
    """A topic of the test's own, which the command line then uses."""
    from tests.kafka.support import Topic

    made = Topic(broker, f"costbank-test-{uuid4().hex[:12]}")
    for name, value in made.env.items():
        monkeypatch.setenv(name, value)
    return made


@pytest.fixture
def libreoffice():
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice is not installed")


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not path:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path)
        yield launched
        launched.close()
