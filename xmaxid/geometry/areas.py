"""The relative areas of a grid's cells."""

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.geometry.sites import Sites


def cell_areas(sites: Sites, shape: tuple[int, ...]) -> Floats:
    """Areas up to one factor, from the steps between centres, so for any grid. On a regular one they go as cos(lat)."""
    lon, lat = np.radians(sites.x), np.radians(sites.y)
    sphere = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    coordinates = sphere if sites.spherical else (sites.x, sites.y, np.zeros(len(sites)))
    points = np.stack(coordinates, axis=-1).reshape(*shape, 3)
    area, directions = np.ones(shape), []
    for axis in (axis for axis, size in enumerate(shape) if size > 1):
        steps = np.moveaxis(np.diff(points, axis=axis), axis, 0)
        around = np.stack([np.concatenate([steps[:1], steps]), np.concatenate([steps, steps[-1:]])])
        lengths = np.linalg.norm(around, axis=-1)
        # Where its longitudes wrap, a regional cut of a global grid has a long or backward step: no cell's width.
        shortest = np.fmin(*lengths)
        longest = np.where(np.sum(around[0] * around[1], axis=-1) < 0, 1, 3) * shortest
        lengths = np.where(lengths < longest, lengths, shortest)
        if len(lengths[0]) > 2:
            for end, inner in ((0, 1), (-1, -2)):
                lengths[:, end] = np.where(lengths[:, end] < longest[inner], lengths[:, end], shortest[inner])
        area = area * np.moveaxis(lengths.mean(axis=0), 0, axis)
        directions.append(np.moveaxis(np.nansum(around, axis=0), 0, axis))
    if len(directions) == 2 and min(shape) > 2:  # Skewed cells. At an edge the angle is that of the next cell in.
        first, second = (np.pad(step[1:-1, 1:-1], ((1, 1), (1, 1), (0, 0)), mode="edge") for step in directions)
        norms = np.linalg.norm(first, axis=-1) * np.linalg.norm(second, axis=-1)
        cosine = np.sum(first * second, axis=-1) / np.where(norms > 0, norms, np.inf)
        area = area * np.sqrt(1 - np.minimum(cosine**2, 1))
    return np.asarray(area.ravel())
