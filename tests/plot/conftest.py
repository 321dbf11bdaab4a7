import matplotlib
import numpy as np
import pytest
import xarray as xr

import xmaxid  # noqa: F401

matplotlib.use("agg")

AWKWARD = r"$\bad{$ <b>&amp; </td><script>document.title='x'</script>"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def record():
    """Make 40 years of warming maxima at the places that some coordinates describe."""

    def make(coords, **members):
        places = xr.Dataset(coords=coords)
        sizes, rng = {**members, "year": 40, **places.sizes}, np.random.default_rng(0)
        noise = xr.DataArray(rng.gumbel(size=tuple(sizes.values())), dims=tuple(sizes))
        year = xr.DataArray(np.arange(1981, 2021), dims="year")
        level = xr.DataArray(rng.uniform(20, 30, tuple(places.sizes.values())), dims=tuple(places.sizes))
        values = noise + level + 0.04 * (year - 1981) + xr.DataArray(rng.gumbel(size=40), dims="year")
        values = values.assign_coords(year=year, **places.coords).rename("txx")
        return values.assign_attrs(units="degC", source="Synthetic, for a test")

    return make


@pytest.fixture(scope="session")
def maxima(record):
    rng, names = np.random.default_rng(1), [AWKWARD, *(f"Town {index}" for index in range(1, 12))]
    columns = {"lon": rng.uniform(0, 20, 12), "lat": rng.uniform(44, 52, 12), "alt": rng.uniform(0, 1500, 12)}
    coords = {name: ("station", values) for name, values in {**columns, "station_name": names}.items()}
    data = record({"station": np.arange(100, 112), **coords})
    data["alt"].attrs["units"] = "m"
    data[:10, 3] = np.nan
    return data


@pytest.fixture(scope="session")
def model(maxima):
    return maxima.maxid.fit(
        location="lat + site + year", log_scale="1", shape="1", model="maxid", log_range="alt + year"
    )


@pytest.fixture(scope="session")
def drawn():
    """Find the artists of a figure by their id."""
    return lambda figure, gid: figure.findobj(lambda artist: artist.get_gid() == gid)


@pytest.fixture(scope="session")
def texts():
    """Render a figure, and give the strings that the renderer was asked to draw as plain text."""

    def render(figure):
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        canvas, found = FigureCanvasAgg(figure), []
        canvas.get_renderer().draw_text = lambda gc, x, y, text, *_, ismath, **__: ismath or found.append(text)
        canvas.draw()
        return found

    return render
