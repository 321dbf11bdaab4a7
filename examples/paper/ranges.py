"""Figure 10: the dependence range of Model 6 in 1918, and its change to 2018.

Only the dependence is mapped. The paper's margins say nothing true between the stations.
"""

from matplotlib.figure import Figure

from paper import application, maps
from paper.application import YEARS
from paper.counts import Counts
from paper.folder import Folder

DEFINITION = {"q": 0.9, "threshold": 1.95}
HEIGHTS = [0, 1000, 2000, 3000, 4000]


def run(out: Folder, counts: Counts, altitude: str) -> None:
    model = application.bootstrapped(out, 6, altitude, counts.replicates)
    by_height = model.maxid.dependence_range(covariates={altitude: HEIGHTS}, year=list(YEARS), **DEFINITION)
    table = by_height.to_dataframe(["year", altitude])[["dependence_range", "lower", "upper", "extrapolated"]]
    out.table(f"ranges_{altitude}", table)

    # As in the paper, the coefficient of `alt_paper` is applied to real elevations, though it was not fitted to any.
    land = maps.elevation().drop_attrs(deep=False).to_dataset(name=altitude)
    mapped = application.model(out, 6, altitude).maxid.dependence_range(at=land, year=list(YEARS), **DEFINITION)
    first, last = (mapped["dependence_range"].sel(year=year) for year in YEARS)
    figure = Figure((9, 9.4), layout="constrained")
    top, bottom = figure.subplots(2)
    maps.draw_map(top, first, f"Dependence range in {YEARS[0]}: Model 6, with {altitude}", "km")
    maps.draw_map(bottom, last - first, f"Its change from {YEARS[0]} to {YEARS[1]}", "km")
    out.figure(f"figure10_ranges_{altitude}", figure)
