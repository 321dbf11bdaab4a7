"""The one table of the names under which data give a site's position and altitude."""

import re
import unicodedata
from typing import NamedTuple


class CoordinateNames(NamedTuple):
    """The names of one coordinate, in small letters. Within each kind, the surest comes first."""

    usual: str
    of_grids: str
    """The names in model output. The readers leave these as they are, for a fit to find."""
    of_stations: str
    """The titles in station tables, as `bare_name` gives them. A fit takes one only if nothing surer is there."""
    standard: str
    """CF's standard names."""


COORDINATE_NAMES = {
    "lon": CoordinateNames(
        "lon longitude long", "lons nav_lon xlong", "lng londeg stationlon stationlongitude", "longitude"
    ),
    "lat": CoordinateNames("lat latitude", "lats nav_lat xlat", "latdeg stationlat stationlatitude", "latitude"),
    "alt": CoordinateNames(
        "alt altitude elevation elev",
        "orog orography surface_altitude",
        "hght height altm elevm elevationm altitudem heightm stationelevation stationaltitude stationheight",
        "surface_altitude height_above_mean_sea_level altitude",
    ),
    "x": CoordinateNames("x", "rlon easting", "easting", "grid_longitude projection_x_coordinate"),
    "y": CoordinateNames("y", "rlat northing", "northing", "grid_latitude projection_y_coordinate"),
}
SENSOR_HEIGHTS = ("height", "heightm")
"""In a table of stations these are altitudes, but in CF data a height is the sensor's above the ground."""


def bare_name(name: str) -> str:
    """A name without capitals, accents and punctuation: "Elev_m" becomes "elevm"."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())
