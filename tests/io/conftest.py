import pytest

from tests.io.collected import written


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a file below the working folder; rows are joined by tabs."""
    monkeypatch.chdir(tmp_path)

    def write(name, contents):
        if not isinstance(contents, str | bytes):
            contents = "".join("\t".join(map(str, row)) + "\n" for row in contents)
        written(tmp_path / name, contents)
        return name

    return write
