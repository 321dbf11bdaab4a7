"""`examples/reproduce_paper.py --quick`, against the paper and values that were computed elsewhere."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

SCRIPT = Path(__file__).parents[2] / "examples" / "reproduce_paper.py"
ALTITUDES = ("alt_paper", "alt")
PAPER_RANKS = [9, 8, 4, 3, 2, 1, 10, 7, 6, 5]


def run(shared, out, *options):
    environment = {**os.environ, "XMAXID_DATA": str(shared / "data")}
    command = [sys.executable, SCRIPT, "--out", out, "--quick", *options]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def out(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    # The event is slow, and has nothing to be compared with under the true altitudes.
    again = ("--altitudes", "alt", "--parts", "submodels", "estimates", "ranks", "ranges")
    for options in (("--altitudes", "alt_paper"), again):
        result = run(shared, folder, *options)
        assert result.returncode == 0, result.stderr
    return folder


def table(out, name, levels=1):
    return pd.read_csv(out / f"{name}.csv", index_col=list(range(levels)))


def best_fits(shared, altitude):
    fits = pd.read_csv(shared / "reference" / "dependence_fits.csv").query("best == 1")
    fits = fits[fits["altitude"].fillna(altitude) == altitude].set_index("paper_model")
    return fits.loc[[str(number) for number in range(1, 11)]].set_axis(range(1, 11))


def test_every_figure_is_drawn(out):
    figures = sorted(out.glob("figure*.png"))
    assert [int(path.name[6:8]) for path in figures] == [1, 2, 3, 4, 5, 6, 6, 7, 8, 9, 10, 10, 11]
    assert all(imread(path)[..., :3].std() > 0.05 for path in figures)


def test_figure_1_starts_from_schlathers_coefficient(out):
    theta = table(out, "flexibility", 3)["theta"].unstack("z")
    assert theta.loc[0, 0].values == pytest.approx(1 + np.sqrt((1 - np.exp(-1)) / 2), abs=1e-6)
    assert theta.loc[0, 1].iloc[-1] == pytest.approx(1 + np.sqrt(1 / 2), abs=1e-3)
    assert (theta.loc[1].diff(axis=1).iloc[:, 1:] > 0).all(axis=None)


def test_the_simulation_study_finds_the_effect_of_the_ridge(out):
    fits = table(out, "simulation_fits", 3)
    assert len(fits) == 27 and fits["converged"].all()
    medians = fits["lambda1"].groupby("true_lambda1").median()
    assert medians.values == pytest.approx(medians.index.values, abs=0.1)
    assert len(table(out, "simulation_quartiles", 3)) == 45


def test_the_margins_are_the_authors(out):
    margins = table(out, "margins")
    assert margins.loc[["scale", "shape"], "paper"].values == pytest.approx([1.7658, -0.1986], abs=1e-3)
    assert margins.loc["scale", "four_knots"] == pytest.approx(3.6, abs=0.05)
    assert margins.loc["smallest_ks_p_value", "paper"] == pytest.approx(0.03, abs=0.005)
    assert margins.loc["left_out_rms_error", "default"] < 3 < margins.loc["left_out_rms_error", "paper"]
    assert (table(out, "stations")["gaps"] == 0).sum() == 17
    from_mgcv = np.array([[2145, 7660, 394, 66], [47.7, 82.8, 20.3, 7.3], [1.80, 2.16, 1.40, 1.12]])
    assert table(out, "station_return_periods").loc[[50, 243, 849], :"2018"].values == pytest.approx(
        from_mgcv, rel=0.01
    )


@pytest.mark.parametrize("altitude", ALTITUDES)
def test_each_extension_of_table_1_raises_the_likelihood(out, altitude):
    fits = table(out, f"table1_submodels_{altitude}", 3)
    assert len(fits) == 8 and fits["converged"].all()
    for choice, richer in (("stationary", False), ("anisotropic", True), ("free_nu", True)):
        heights = fits["log_likelihood"].unstack(choice)
        assert (heights[richer] > heights[not richer]).all()


@pytest.mark.parametrize("altitude", ALTITUDES)
def test_table_2_is_in_the_papers_units(out, shared, altitude):
    found, best = table(out, f"table2_estimates_{altitude}", 2), best_fits(shared, altitude)
    estimates, varying = found["estimate"].unstack(), [2, 4, 6]
    assert estimates["lambda0"].values == pytest.approx(best.loc[:6, "intercept"].values - np.log(1000), abs=0.05)
    assert estimates["lambda1"][varying].values == pytest.approx(best["per_km_altitude"][varying].values, abs=0.005)
    assert estimates["lambda2"][varying].values == pytest.approx(best["per_unit_t"][varying].values, abs=0.005)
    assert len(found) == 24 and (found["lower"] < found["upper"]).all()
    assert (table(out, f"replicates_{altitude}")[["ok", "at_bound"]].sum(axis=1) == 2).all()


@pytest.mark.parametrize("altitude", ALTITUDES)
def test_the_ten_models_reach_their_maxima(out, shared, altitude):
    ranks = table(out, f"table3_ranks_{altitude}")
    # The reference is of the authors' stored scores, which differ from the refitted ones by up to 3e-5.
    assert ranks["log_likelihood"].values == pytest.approx(
        best_fits(shared, altitude)["log_likelihood"].values, abs=0.1
    )
    assert ranks["converged"].all() and (ranks["log_score"] > -2 * ranks["log_likelihood"]).all()
    tally = table(out, f"simulated_ranks_{altitude}")
    assert tally.shape == (10, 10) and (tally.sum() == 1).all()


def test_the_ranks_are_as_documented(out):
    ranks = table(out, "table3_ranks_alt_paper")
    assert ranks["likelihood_rank"].tolist() == ranks["clic_rank"].tolist() == PAPER_RANKS
    # Left out, Models 2, 4 and 6 fall just behind their stationary forms. The rest of the order is the paper's.
    assert ranks["log_score_rank"].tolist() == [8, 9, 3, 4, 1, 2, *PAPER_RANKS[6:]]
    assert table(out, "table3_ranks_alt").loc[6, "log_score_rank"] == 1


def test_model_5_has_the_best_coefficients_at_both_ends(out):
    differences = table(out, "coefficient_differences", 2)
    assert differences.loc[0.5].index.tolist() == list(range(2, 21))
    best = differences.drop(columns="sets").groupby("q").mean().idxmin(axis=1)
    assert best[0.25] == best[0.95] == "model5"


def test_the_ranges_are_near_those_of_the_papers_estimates(out):
    at_table_2 = [1589, 1166, 855, 627, 460, 1992, 1461, 1071, 786, 576]
    assert table(out, "ranges_alt_paper", 2)["dependence_range"].values == pytest.approx(at_table_2, rel=0.06)


def test_the_2019_event_is_as_rare_as_in_the_paper(out):
    expected = {"max": [201, 529, 49, 10.5], "min": [1.26, 1.41, 1.11, 1.02], "mean": [11.9, 23.0, 4.3, 1.65]}
    event, without = table(out, "event_alt_paper", 2), table(out, "event_without_sion_alt_paper", 2)
    for statistic, periods in expected.items():
        found = event.loc[statistic].loc[:2018]
        assert (abs(found["return_period"] - periods) < 4 * found["monte_carlo_error"] + 0.01).all()
    assert set(event["sites"]) == {31} and set(without["sites"]) == {30}
    assert (without.loc["min", "return_period"] > 3 * event.loc["min", "return_period"]).all()


def test_a_stopped_run_goes_on_from_what_it_finished(out, shared, tmp_path):
    shutil.copytree(out / "work", tmp_path / "work")
    torn, kept = (tmp_path / "work" / f"simulation_{scenario}.jsonl" for scenario in (0, 1))
    torn.write_bytes(torn.read_bytes()[:-20])
    kept.write_text(kept.read_text().replace('"converged": true', '"converged": false', 1))
    assert "26 of 27 fits converged" in run(shared, tmp_path, "--parts", "simulation").stdout
    assert torn.read_bytes() == (out / "work" / torn.name).read_bytes()
    assert [path.name for path in tmp_path.glob("*.png")] == ["figure02_simulation.png"]


def test_a_count_that_is_too_small_is_refused(shared, tmp_path):
    result = run(shared, tmp_path, "--replicates", "1")
    assert result.returncode == 2 and "--replicates must be at least 2" in result.stderr
