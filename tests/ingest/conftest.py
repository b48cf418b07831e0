import pytest

from service.ingest import charset
from service.ingest.formats import json_sequences


@pytest.fixture(scope="module")
def short_blocks():
    """Puts the edges between blocks and runs inside bodies that are small enough to read."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(charset, "BLOCK_BYTES", 96)
        patch.setattr(json_sequences, "_MOST_VALUES", 3)
        yield
