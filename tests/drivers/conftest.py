import os

import pytest


@pytest.fixture
def operator(monkeypatch):
    """The far end of standard input."""
    reading, writing = os.pipe()
    with os.fdopen(reading) as stdin, os.fdopen(writing, "wb", buffering=0) as keyboard:
        monkeypatch.setattr("sys.stdin", stdin)
        monkeypatch.setattr("labchsh_drivers.operator_input._reads", [])
        yield keyboard
