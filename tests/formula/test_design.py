import json

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline, RBFInterpolator

from xmaxid.errors import InputError
from xmaxid.formula import Design, linear_columns, parse

RANDOM = np.random.default_rng(0)
POINTS = {"a": RANDOM.uniform(0, 10, 40), "b": RANDOM.uniform(40, 50, 40), "c": RANDOM.exponential(500, 40)}
GLOBE = {"lon": RANDOM.uniform(-180, 180, 20), "lat": RANDOM.uniform(-80, 80, 20)}


def build(text, covariates=POINTS, position=()):
    return Design.build(parse(text), covariates, np.ones(len(next(iter(covariates.values()))), bool), position)


def columns(design, covariates):
    """All the columns along a last axis, on the common shape of the formula's covariates."""
    blocks = design.blocks(covariates)
    shape = np.broadcast_shapes(*(block.shape[:-1] for block in blocks))
    return np.concatenate([np.broadcast_to(block, (*shape, block.shape[-1])) for block in blocks], axis=-1)


def interpolant(design, at, values):
    coefficients = np.linalg.solve(columns(design, at), values)
    return coefficients, lambda **covariates: columns(design, covariates) @ coefficients


def test_knots_are_quantiles_of_the_distinct_values():
    design = build("s(a, k=3)", {"a": np.array([0, 0, 0, 0, 0, 1, 2, 6, 10.0])})
    assert design.bases[0].arrays["knots0"].tolist() == [0, 2, 10]


def test_a_curve_is_the_natural_cubic_spline_and_continues_as_a_line():
    design, values = build("s(a, k=6)"), np.array([1, -2, 0.5, 3, 0, 1])
    knots = design.bases[0].arrays["knots0"]
    coefficients, curve = interpolant(design, {"a": knots}, values)
    spline, inside = CubicSpline(knots, values, bc_type="natural"), np.linspace(knots[0], knots[-1], 50)
    np.testing.assert_allclose(curve(a=inside), spline(inside), atol=1e-10)
    for end, steps in ((knots[0], np.array([-100, -0.1])), (knots[-1], np.array([0.1, 100]))):
        np.testing.assert_allclose(curve(a=end + steps), spline(end) + steps * spline(end, 1))
    bending = quad(lambda x: spline(x, 2) ** 2, knots[0], knots[-1], points=knots)[0] * np.ptp(knots) ** 3
    assert design.bases[0].penalties[0] @ coefficients[1:] ** 2 == pytest.approx(bending / len(knots))


def test_a_full_surface_is_the_thin_plate_spline():
    design, values = build("s(a, b, k=40)", position=("a", "b")), np.sin(POINTS["a"]) * POINTS["b"]
    at = np.random.default_rng(1).uniform((-5, 35), (15, 55), (600, 2))
    expected = RBFInterpolator(np.column_stack([POINTS["a"], POINTS["b"]]), values, kernel="thin_plate_spline")(at)
    np.testing.assert_allclose(interpolant(design, POINTS, values)[1](a=at[:, 0], b=at[:, 1]), expected, atol=1e-6)


def test_a_full_surface_on_the_sphere_is_wahbas_spline():
    def kernel(lon, lat):
        lat, others = np.radians(lat), np.radians(GLOBE["lat"])
        cosines = np.sin(lat) * np.sin(others) + np.cos(lat) * np.cos(others) * np.cos(np.radians(lon - GLOBE["lon"]))
        return [quad(lambda h, z=z: (1 - h) ** 2 / np.sqrt(1 - 2 * h * z + h * h), 0, 1)[0] for z in cosines] + [1]

    values = np.cos(np.arange(20))
    system = [*map(kernel, GLOBE["lon"], GLOBE["lat"]), [1] * 20 + [0]]
    weights = np.linalg.solve(system, [*values, 0])
    _, surface = interpolant(build("s(lat, lon, k=20)", GLOBE, ("lon", "lat")), GLOBE, values)
    for lon, lat in ((180, 10), (-180, 10), (0, 90), (77, 90), (400, -33)):
        assert surface(lon=lon, lat=lat) == pytest.approx(kernel(lon, lat) @ weights, abs=1e-6)


def test_the_map_is_recognised_under_its_own_names():
    covariates = GLOBE | {"longitude": GLOBE["lon"], "latitude": GLOBE["lat"]}
    one, other = (build(text, covariates, ("lon", "lat")) for text in ("s(lon, lat)", "s(longitude, latitude)"))
    np.testing.assert_array_equal(columns(one, covariates), columns(other, covariates))


def test_te_is_ti_with_its_main_effects():
    whole, parts = (columns(build(text), POINTS) for text in ("te(a, b, k=4)", "s(a, k=4) + s(b, k=4) + ti(a, b, k=4)"))
    assert whole.shape == parts.shape == (40, 16)
    assert np.linalg.matrix_rank(whole) == np.linalg.matrix_rank(np.hstack([whole, parts]), tol=1e-8) == 16


def test_te_leaves_a_bilinear_function_unpenalised():
    design = build("te(a, b, k=(4, 3))")
    coefficients = np.linalg.lstsq(columns(design, POINTS), POINTS["a"] * POINTS["b"] - POINTS["a"])[0]
    np.testing.assert_allclose(design.bases[0].penalties @ coefficients[1:] ** 2, [0, 0], atol=1e-12)


@pytest.mark.parametrize("text", ["c + a:c", "s(c)", "s(a, c)", "te(a, c)", "ti(a, b, c, k=3)"])
def test_columns_do_not_depend_on_units(text):
    kilometres = POINTS | {"c": POINTS["c"] / 1000}
    np.testing.assert_allclose(columns(build(text, kilometres), kilometres), columns(build(text), POINTS), atol=1e-7)


def test_a_restored_design_is_exact_and_nan_gives_nan():
    design = build("a:c + s(c) + s(a, b, k=9) + te(a, c, k=3) + site + ti(b, c)")
    settings, numbers = design.state()
    at = POINTS | {"a": np.where(np.arange(40) == 3, np.nan, POINTS["a"] + 4)}
    matrix = columns(Design.restore(json.loads(json.dumps(settings)), numbers), at)
    np.testing.assert_array_equal(matrix, columns(design, at))
    assert np.flatnonzero(np.isnan(matrix).any(axis=1)).tolist() == [3]


def test_covariates_in_the_gaps_are_ignored():
    design = Design.build(parse("s(a, k=3)"), {"a": np.array([0, 1, 2, 99, np.nan])}, np.arange(5) < 3)
    assert design.bases[0].arrays["knots0"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("height", "needs the covariate 'height'"),
        ("same", "same for all the data"),
        ("s(two)", "Remove it from the spline"),
        ("s(a, k=41)", "Use k=40 or less"),
        ("s(a, b, k=41)", "Use k=40 or less"),
        ("s(a, double)", "lie on one line"),
        ("s(gap)", "'gap' is missing"),
    ],
)
def test_a_term_that_the_data_cannot_support(text, message):
    more = {"same": np.full(40, 0.1), "two": np.arange(40) % 2, "double": 2 * POINTS["a"]}
    with pytest.raises(InputError, match=message):
        build(text, POINTS | more | {"gap": np.where(np.arange(40) == 0, np.nan, POINTS["a"])})


def test_linear_columns_keep_their_units_and_refuse_splines():
    columns = linear_columns(parse("a + a:b"), {"a": np.array([[1.0, 2.0]]), "b": np.array([[3.0], [4.0]])})
    assert {name: column.tolist() for name, column in columns.items()} == {"a": [[1, 2]], "a:b": [[3, 6], [4, 8]]}
    with pytest.raises(InputError, match="only covariates and their products"):
        linear_columns(parse("s(a)"), POINTS)
