import numpy as np
import pytest

from tests.margins.additive.cases import network


def found(data, **options):
    return np.argwhere(data.fit(**options).outliers(data.values, data.covariates)).tolist()


@pytest.mark.parametrize(
    ("sites", "years", "log_scale"), [(25, 40, None), (25, 40, "site"), (3, 20, "1"), (1, 30, "1")]
)
def test_a_wrong_value_is_found_even_where_the_fit_absorbs_it(sites, years, log_scale):
    data = network(sites, years)
    data.values[-1, 0] -= 22
    assert found(data, log_scale=log_scale) == [[years - 1, 0]]


@pytest.mark.parametrize("record", [45, 350])
def test_a_record_extreme_is_never_an_outlier_and_makes_none(record):
    data = network()
    data.values[7, 3] = record
    assert found(data) == []


@pytest.mark.parametrize("kind", ["heat", "rain"])
def test_clean_records_have_none(kind):
    for seed in range(60):
        data = network((1, 4, 30)[seed % 3], (10, 14, 20, 40)[seed % 4], kind, seed=seed, correlation=0.5)
        data.values = data.values.round(seed % 2)
        assert found(data) == []
