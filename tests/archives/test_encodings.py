"""Text in every usual encoding, and in any that is named."""

import json

import numpy as np
import openpyxl
import pytest
import xarray as xr

from xmaxid import InputError, open_archive
from xmaxid.archives.sources import HEAD_SIZE
from xmaxid.cli import main
from xmaxid.cli.covariate_options import open_covariate
from xmaxid.cli.study.description import Description, open_source
from xmaxid.labelled.encodings import read_json
from xmaxid.limits import JSON_DEPTH

TABLE = "station,year,txx\n{0},1990,31.5\n{0},1991,{1}\n"


@pytest.fixture
def written(tmp_path):
    def write(text, encoding, name="data.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("name", "encoding", "taken"),
    [
        ("Łódź", "utf-8", "utf_8"),
        ("Łódź", "utf-8-sig", "utf_8"),
        ("Łódź", "utf-16", "utf_16"),
        ("Zürich", "cp1252", "cp1252"),
        ("Ås", "latin-1", "cp1252"),
    ],
)
def test_usual_encodings_are_found_and_recorded(written, name, encoding, taken):
    array = open_archive(written(TABLE.format(name, 30), encoding))
    assert array["station"].item() == name and array.attrs["text_encoding"] == taken


def test_utf_8_that_looks_unlike_prose_is_still_utf_8(written):
    text = "station,year,t (°C)\n" + "".join(f"Zürich,{year},−1.5\n" for year in range(1950, 2000))
    array = open_archive(written(text, "utf-8"))
    assert array["station"].item() == "Zürich" and (array == -1.5).all()


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Łódź", "cp1250"),
        ("SOKÓŁKA", "windows-1250"),  # These bytes are valid UTF-8 too.
        ("Москва", "koi8-r"),
        ("東京", "shift_jis"),
        ("Łódź", "utf-16-le"),
        ("Łódź", "utf-8-sig"),
    ],
)
def test_a_named_encoding_holds_for_data_lists_and_covariates(written, name, encoding):
    written(f"station,lon,lat\n{name},19.5,51.75\n", encoding, "stations.csv")
    path = written(TABLE.format(name, 30), encoding)
    array = open_archive(path, encoding=encoding)
    assert (array["station"].item(), array["lon"].item()) == (name, 19.5)
    assert open_covariate(path, encoding=encoding)["station"].item() == name


def test_names_in_netcdf_take_it_and_workbooks_do_not(tmp_path):
    coords = {"station": np.array(["Łódź".encode("cp1250")]), "year": [1990, 1991]}
    xr.DataArray([[1.0, 2.0]], coords, name="txx").to_netcdf(tmp_path / "a.nc")
    book = openpyxl.Workbook()
    for line in TABLE.format("Łódź", 30).split():
        book.active.append(line.split(","))
    book.save(tmp_path / "a.xlsx")
    for name in ("a.nc", "a.xlsx"):
        assert open_archive(tmp_path / name, encoding="cp1250")["station"].item() == "Łódź"


@pytest.mark.parametrize("shift", range(3))
def test_a_character_may_straddle_the_bytes_that_tell_the_format(written, shift):
    rows = "".join(f"{'東' * 300},{year},1.5\n" for year in range(1900, 1900 + HEAD_SIZE // 800))
    path = written(f"station,year,Höhe{' ' * shift}\n{rows}", "utf-8")
    assert open_archive(path, columns={"value": "Höhe"}).name == "Höhe"


@pytest.mark.parametrize(
    ("encoding", "message"),
    [(None, "not in UTF-8, UTF-16 or cp1252"), ("utf-8", "not in utf-8"), ("polish", "no known"), ("hex", "no known")],
)
def test_a_wrong_or_unknown_encoding_is_refused(written, encoding, message):
    with pytest.raises(InputError, match=message):
        open_archive(written(TABLE.format("Piešťany", 30), "cp1250"), encoding=encoding)


def test_the_command_and_a_study_take_it(written, tmp_path, capsys):
    path = written(TABLE.format("Łódź", 30), "cp1250")
    assert main(["fit", str(path), "--encoding", "ascii", "--out", str(tmp_path / "out")]) == 2
    assert "not in ascii. Name the encoding that it has, as in --encoding cp1250" in capsys.readouterr().err
    written("year,średnia\n1990,0.4\n1991,0.5\n", "cp1250", "gmst.csv")
    source = "[observations.a]\nfile = 'data.csv'\ngmst = 'gmst.csv:średnia'\nencoding = 'cp1250'"
    study = Description.read(written(f"year = 1991\nwarming = 1\n{source}", "utf-8", "study.toml"))
    maxima = open_source(study.groups["observations"]["a"], 1991)
    assert maxima["station"].item() == "Łódź" and maxima["gmst"].values.tolist() == [0.4, 0.5]


def test_json_may_be_nested_up_to_the_limit():
    deepest = "[" * JSON_DEPTH + json.dumps('\\"' + "[{" * 999) + "]" * JSON_DEPTH
    assert read_json(deepest) == json.loads(deepest)
    with pytest.raises(InputError, match="101 levels of nesting, and the limit is 100"):
        read_json(f'{{"a": {deepest}}}')
