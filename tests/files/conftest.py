import pytest

from tests.support import REAL


@pytest.fixture
def set_up(cli):
    """The command line, on a ledger with AEPCO's parties and no costs."""
    cli("import", REAL[0])
    return cli
