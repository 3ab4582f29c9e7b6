import pytest

from storage import bucket
from tests.storage.s3_server import serving


@pytest.fixture
def s3(monkeypatch):
    """An empty S3 server, whose client pauses only briefly between attempts."""
    monkeypatch.setattr(bucket, "FIRST_PAUSE_S", 0.005)
    with serving() as server:
        yield server
        server.clear()
