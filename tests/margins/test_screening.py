import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xmaxid.margins.screening import EXPLANATIONS, Status, screen

GOOD = np.random.default_rng(0).gumbel(30, 8, 30)


def starting_with(value, count):
    return np.r_[np.broadcast_to(value, count), GOOD[count:]]


CASES = {
    "good": (GOOD, Status.OK),
    "ten values": (starting_with(np.nan, 20), Status.OK),
    "whole degrees": (np.round(GOOD / 4), Status.OK),
    "a few zeros": (starting_with(0, 5), Status.OK),
    "small spread in kelvin": (273.15 + GOOD / 1000, Status.OK),
    "gaps": (starting_with(np.nan, 30), Status.EMPTY),
    "infinities": (starting_with(np.inf, 30), Status.EMPTY),
    "nine values": (starting_with(np.nan, 21), Status.TOO_SHORT),
    "constant": (starting_with(5, 30), Status.CONSTANT),
    "all zero": (starting_with(0, 30), Status.CONSTANT),
    "constant to rounding": (273.15 + GOOD * 1e-9, Status.CONSTANT),
    "constant but for two years": (starting_with(30, 28), Status.CONSTANT),
    "a third zeros": (starting_with(0, 10), Status.MOSTLY_ZEROS),
    "one wet year": (starting_with(0, 29), Status.MOSTLY_ZEROS),
    "negated zeros": (-starting_with(0, 20), Status.MOSTLY_ZEROS),
    "drizzle in most years": (starting_with(GOOD[:20] * 1e-8, 20), Status.MOSTLY_ZEROS),
    "drizzle in all years": (GOOD * 1e-14, Status.MOSTLY_ZEROS),
    "piled on a floor": (starting_with(5, 18), Status.TIED),
    "fill value": (starting_with(1e20, 1), Status.WILD_VALUE),
    "negative fill value": (starting_with(-1e20, 1), Status.WILD_VALUE),
}


@pytest.mark.parametrize("unit", [1, 1 / 86400, 1000])
def test_each_kind_of_record_gets_its_flag_in_any_unit(unit):
    status = screen(unit * np.column_stack([series for series, _ in CASES.values()]))
    assert dict(zip(CASES, status, strict=True)) == {name: flag for name, (_, flag) in CASES.items()}


@given(st.permutations(range(30)))
def test_the_order_of_the_years_is_irrelevant(order):
    values = np.column_stack([series for series, _ in CASES.values()])
    np.testing.assert_array_equal(screen(values[order]), screen(values))


def test_stored_flags_keep_their_numbers_and_are_explained():
    names = "ok empty constant mostly_zeros too_short not_converged shape_at_bound constant_covariate tied wild_value"
    assert [Status(number).name.lower() for number in range(10)] == names.split()
    assert set(EXPLANATIONS) == set(Status)
