import pandas as pd
import pytest

from carbonx_graph import InputError, convert

TIMES = pd.date_range("2024-01-01", periods=4, freq="15min", tz="UTC")


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Load (W)", 2),
        ("solar [W]", 2),
        ("value (W)", 2),
        ("Load (W) total", 2),
        ("Load W", 2e6),
        ("Load (W. Europe)", 2e6),
        ("Watts", 2),
        ("use (Wh)", 8),
        ("DK (W)", 2e6),
        ("Watts Bar", 2e6),
    ],
)
def test_watts_become_megawatts_unless_they_may_mean_west(header, value):
    assert convert(pd.DataFrame({"time": TIMES, header: 2e6}))["value"].tolist() == pytest.approx([value] * 4)


def test_west_beside_east_takes_a_stated_unit():
    frame = pd.DataFrame({"time": TIMES, "Load (E)": 2e6, "Load (W)": 2e6})
    with pytest.raises(InputError, match="--unit"):
        convert(frame)
    assert set(convert(frame, unit="MW")["value"]) == {2e6}
    assert set(convert(frame, unit="W")["value"]) == {2}


def test_sources_are_read_in_watts_and_whatever_letters_follow_a_slash():
    frame = pd.DataFrame({"time": TIMES, "Solar (W)": 5e6, "Hydro/Wheeling (MW)": 6.0})
    rows = convert(frame, kind="generation").groupby("source")["mw"].mean()
    assert rows.to_dict() == pytest.approx({"Solar": 5, "Hydro/Wheeling": 6})


def test_a_name_that_is_not_text_is_refused():
    with pytest.raises(InputError, match="not valid text"):
        convert(pd.Series(1.0, TIMES), grid="K\udcf6ln")
