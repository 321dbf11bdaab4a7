import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xmaxid.errors import InputError
from xmaxid.formula import Term, parse, quote


def test_every_kind_of_term():
    formula = parse("1+alt + alt : year+s( year,k = 7 ) + s(lon,lat) + te(a, b, k=(3, 4)) + ti(a,b,c,k=3) + site")
    assert formula.terms == (
        Term("linear", ("alt",)),
        Term("linear", ("alt", "year")),
        Term("s", ("year",), (7,)),
        Term("s", ("lon", "lat")),
        Term("te", ("a", "b"), (3, 4)),
        Term("ti", ("a", "b", "c"), (3,)),
        Term("site"),
    )
    assert formula.names == ("alt", "year", "lon", "lat", "a", "b", "c")
    assert parse(formula.text) == formula


def test_a_constant_has_no_terms():
    assert parse(" 1 ").terms == ()
    assert parse("1").text == "1"


@pytest.mark.parametrize("name", ["sea-level", "a + b", "site", "höhe", "2m", "f(x, y)"])
def test_any_name_can_be_quoted(name):
    assert parse(f"{quote(name)} + s({quote(name)}, k=3)").names == (name,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must be text"),
        (None, "must be text"),
        (1, "must be text"),
        ("alt +", "no term beside it"),
        ("y ~ alt", "right of the ~"),
        ("alt * year", "a:b"),
        ("alt^2", "a:a"),
        ("alt - 1", "cannot be subtracted"),
        ("alt / 1000", "no arithmetic"),
        ("log(alt)", "knows only s"),
        ("0 + alt", "not the name"),
        ("alt year", "not the name"),
        ("s(year", "do not pair up"),
        ("s(year))", "do not pair up"),
        ("`alt", "do not pair up"),
        ("s()", "not the name"),
        ("s(k=5)", "one or more covariates"),
        ("s(a, a)", "each once"),
        ("s(a, b, c)", "Use te"),
        ("s(a, k=2)", "3 or more"),
        ("s(a, k=4.5)", "whole number"),
        ("s(a, k=4, k=5)", "whole number"),
        ("s(a, bs='cr')", "options are k"),
        ("s(a, b, k=(4, 4))", "needs one k"),
        ("te(a, b, k=(3, 4, 5))", "one for each"),
        ("te(a, b, c, k=11)", "limit is 1000"),
        ("site:year:alt", "multiply one covariate"),
        ("s(a):b", "not the name"),
        ("a:b + b:a", "twice"),
    ],
)
def test_a_bad_formula_names_its_fault(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


@pytest.mark.parametrize("wrapper", ["{}", "s({})", "s(year, k={})", "alt:{}"])
def test_code_in_a_formula_is_not_run(tmp_path, wrapper):
    with pytest.raises(InputError):
        parse(wrapper.format(f"open({str(tmp_path / 'ran')!r}, 'w')"))
    assert not list(tmp_path.iterdir())


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"ab1+:,()` =*", "s(", "te(", "k=", "4", "site", " + "]), max_size=10).map("".join))
def test_any_text_is_refused_or_survives_its_normal_spelling(text):
    try:
        formula = parse(text)
    except InputError:
        return
    assert parse(formula.text) == formula


@pytest.mark.parametrize(
    ("text", "normal"),
    [
        ("gmst:site", "gmst + site:gmst"),
        ("s(lon, lat, k=9, by = gmst) + site:gmst", "gmst + s(lon, lat, by=gmst, k=9) + site:gmst"),
        ("site:gmst + gmst + site", "site:gmst + gmst + site"),
    ],
)
def test_a_slope_that_varies_brings_the_common_one(text, normal):
    assert parse(text).text == parse(normal).text == normal
