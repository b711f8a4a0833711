import pytest

from carbonx_graph import InputError
from carbonx_graph.data.factor_table import read_factors
from carbonx_graph.data.options import ReadOptions


@pytest.mark.parametrize(
    "content",
    [
        "source,factor (t/MWh)\ncoal,0.82\ngas,0.49\n",
        "source,factor,unit\ncoal,0.82,kg/kWh\ngas,490,g/kWh\n",
        "source,factor,factor unit\ncoal,0.82,kg/kWh\ngas,490,\n",
        "Factors in t/MWh\n\nsource,factor\ncoal,0.82\ngas,0.49\n",
    ],
)
def test_the_unit_of_factors_is_found_wherever_it_is_stated(save, content):
    assert read_factors(save(content), ReadOptions()) == pytest.approx({("", "coal"): 820, ("", "gas"): 490})


@pytest.mark.parametrize(
    "content",
    [
        "source,factor (kg/GJ)\ncoal,95\n",
        "source,factor,unit\ncoal,205,lb/MMBtu\n",
        "Tonnes per TJ\nsource,factor\ncoal,95\n",
    ],
)
def test_factors_per_unit_of_fuel_are_refused(save, content):
    with pytest.raises(InputError, match="no unit of intensity"):
        read_factors(save(content), ReadOptions())


def test_intensity_per_joule_is_refused(rows):
    with pytest.raises(InputError, match="--unit"):
        rows("time,intensity (gCO2/MJ)\n2024-03-05T00:00Z,100\n")


def test_a_huge_fill_value_is_missing(hours):
    assert hours("time,value\n2024-03-05T00:00Z,9.97e36\n2024-03-05T00:30Z,4\n") == [4]
