import pytest


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Write text or bytes to a scratch file, whose name gives only the station that IFMS data need."""
    path = tmp_path_factory.mktemp("formats") / "M32ICL1L02_D2X.dat"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
