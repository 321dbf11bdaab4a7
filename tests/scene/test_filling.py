"""Outlines filled with places of equal area."""

import numpy as np
import pyproj
import pytest
import shapely

from xmaxid.errors import Message
from xmaxid.regions.even_places import even_places
from xmaxid.regions.outlines import Outline, read_outline


def places_in(region, spherical=False):
    return even_places(read_outline(region, spherical, Message("region")), spherical, 1000)


def test_places_have_the_centroid_of_a_polygon_with_a_hole_and_an_island():
    land = shapely.Point(0, 0).buffer(10).difference(shapely.box(1, 1, 5, 5)).union(shapely.box(500, 0, 510, 3))
    places = places_in(land)
    assert len(places) == pytest.approx(1000, abs=15)
    assert shapely.contains_xy(land, places.x, places.y).all()
    assert (places.x > 400).mean() == pytest.approx(30 / land.area, abs=0.003)
    assert places.y.mean() == pytest.approx(land.centroid.y, abs=0.05)


def test_places_thin_out_towards_the_pole():
    assert (places_in((170, 190, 0, 90), spherical=True).y < 30).mean() == pytest.approx(0.5, abs=0.003)


def test_a_projected_outline_is_filled_where_it_lies():
    outline = Outline([shapely.box(6e5, 5.1e6, 7e5, 5.2e6)], pyproj.CRS(32632), Message("region"))
    places = even_places(outline, True, 1000)
    assert outline.holds(places).all()
    assert np.mean(places.y) == pytest.approx(46.49, abs=0.02)
