import pytest

from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_panel, read_series


@pytest.fixture
def save(tmp_path):
    def write(content, name="grid.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def rows(save):
    """Read file content or a source as (UTC time, grid, value) tuples, with None for a missing value."""

    def read(source, name="grid.csv", **options):
        source = save(source, name) if isinstance(source, str | bytes) else source
        frame = read_series(source, ReadOptions(**options))
        return [
            (f"{time:%Y-%m-%d %H:%M}", grid, None if value != value else round(value, 6))
            for time, grid, value in frame.itertuples(index=False)
        ]

    return read


@pytest.fixture
def hours(save):
    """Read file content as the hourly values of its first grid, with None for a missing value."""

    def read(*contents, **options):
        paths = [save(content, f"grid_{2000 + number}.csv") for number, content in enumerate(contents)]
        values = read_panel(paths, ReadOptions(**options)).values[0]
        return [None if value != value else round(value, 6) for value in values]

    return read
