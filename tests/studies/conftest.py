import json

import pytest

from labchsh.studies import design
from tests.studies.support import STUDY


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(design, "_BATCH_ROWS", 16)


@pytest.fixture
def undisturbed(cli, small_chunks):
    outcome = cli(*STUDY, "--workers", 1)
    assert len(json.loads(outcome.out)["mean"]) == 21
    return outcome.out
