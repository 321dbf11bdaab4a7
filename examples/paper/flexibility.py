"""Figure 1: how beta and nu weaken the dependence of rarer events."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import xmaxid
from paper.counts import Counts
from paper.folder import Folder

BETAS = (0.0, 0.5, 1.0, 2.0)
NU_COLOURS = {0.0: "black", 0.25: "red", 0.5: "green", 1.0: "blue"}
LEVELS = pd.Index(np.logspace(-1, 4, 51), name="z")


def curve(beta: float, nu: float) -> pd.Series:
    """The extremal coefficient of two sites that are one range apart, at each unit Fréchet level."""
    sites = xr.Dataset(coords={"x": ("site", [0.0, 0.5]), "y": ("site", [0.0, 0.0])})
    model = xmaxid.make_model(sites, log_range=np.log(0.5), alpha=1, beta=beta, nu=nu)
    return pd.Series(model.maxid.extremal_coefficient(np.exp(-1 / LEVELS.values), distance=0.5).values, LEVELS)


def run(out: Folder, counts: Counts) -> None:
    curves = {(beta, nu): curve(beta, nu) for beta in BETAS for nu in NU_COLOURS}
    out.table("flexibility", pd.concat(curves, names=["beta", "nu"]).to_frame("theta"), show=False)
    figure = Figure((12, 3.4), layout="constrained")
    panels = figure.subplots(1, len(BETAS), sharey=True)
    for ax, beta in zip(panels, BETAS, strict=True):
        ax.hlines([1, 2], LEVELS[0], LEVELS[-1], color="0.7")
        for nu, colour in NU_COLOURS.items():
            ax.semilogx(curves[beta, nu], color=colour, label=f"ν = {nu:g}")
        ax.set(title=f"β = {beta:g}", xlabel="Unit Fréchet level z")
    panels[0].set_ylabel("θ₂(z)")
    panels[-1].legend(loc=(0.5, 0.1))
    out.figure("figure01_flexibility", figure)
