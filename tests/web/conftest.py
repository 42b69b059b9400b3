import shutil
from pathlib import Path

import httpx
import pytest

from tools.service import DIRECT, Service


@pytest.fixture
def service(demo_ledger):
    """The real service, on a ledger with all four demos."""
    shutil.copy(demo_ledger, "costbank.db")
    with Service(Path("costbank.db")) as running:
        yield running


@pytest.fixture
def http(service):
    with httpx.Client(base_url=service.url, timeout=120, **DIRECT) as client:
        yield client
