"""Warnings point at the user's line."""

import pytest

from xmaxid.errors import FitWarning, noted_warnings, warn


def test_a_noted_warning_points_at_the_caller():
    with pytest.warns(FitWarning) as given, noted_warnings() as noted:
        warn("A doubt.")
    assert noted == ["A doubt."] and given[0].filename == __file__
