import pytest


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Write text or bytes to a scratch file, whose name says nothing of its format."""
    path = tmp_path_factory.mktemp("formats") / "sample.dat"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
