"""From the errors of the coefficients to those of the predictors at any place, and to fixed draws."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri, stdtrit

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins.additive.errors import HELD_SHAPE_VARIANCE, square_root
from xmaxid.margins.additive.layered_root import Layer, covariance_of, layers_of
from xmaxid.margins.additive.neighbours import Borrowed
from xmaxid.margins.additive.prediction import in_chunks, needed, predictor_parts, stacked_predictors
from xmaxid.margins.additive.site_effects import effect_errors, site_chunks, split_sites
from xmaxid.margins.joint_law import JointLaw, contrasts, even_points, student_weights
from xmaxid.margins.protocol import NEW_PLACE
from xmaxid.margins.screening import Status

if TYPE_CHECKING:
    from xmaxid.margins.additive.margins import AdditiveMargins


def renumbered(site: Array, lenders: Array) -> tuple[Array, Array]:
    """The distinct fitted sites of `site` and of `lenders`, and `site` as an index into them."""
    sites = np.union1d(np.maximum(site, 0), lenders)
    return sites, np.where(site < 0, NEW_PLACE, np.searchsorted(sites, site))


def error_root(margins: "AdditiveMargins", sites: Array) -> Floats:
    """A square root [coefficient, column] of the covariance of the coefficients of `margins.take(sites)`."""
    return margins.last_error_root.get(lambda: _error_root(margins.take(sites)), sites)


def _error_root(some: "AdditiveMargins") -> Floats:
    layout, errors, unit = some.layout, some.errors, some.units()[1]
    root = np.zeros((layout.size, len(errors.shared) + len(layout.effects)))
    root[: layout.shared, : len(errors.shared)] = errors.shared.T
    effects = root[layout.shared :].reshape(layout.sites, len(layout.effects), root.shape[1])
    if errors.effects is not None:
        effects[:] = errors.effects
    elif layout.effects:
        loaded = some.with_values(np.asarray(some.record.values))
        for chunk in split_sites(np.arange(layout.sites), len(some.records)):
            effects[chunk] = effect_errors(loaded.take(chunk))
    root *= unit[:, None]
    return root


def _borrowed(margins: "AdditiveMargins", covariates: Covariates, site: Array) -> Borrowed | None:
    return margins.neighbours.borrowed(covariates, site < 0) if margins.neighbours and (site < 0).any() else None


def _error_layers(margins: "AdditiveMargins", climates: Sequence[Covariates], site: Array) -> list[Layer]:
    borrowed = _borrowed(margins, climates[0], site)
    sites, site = renumbered(site, borrowed.weights[0].indices if borrowed else np.zeros(0, int))
    layout, root = replace(margins.layout, sites=len(sites)), error_root(margins, sites)
    groups, is_new = len(margins.errors.changes), site < 0
    if is_new.all():
        root = root[:, :groups]
    effects = borrowed.among(sites).effects(layout, root) if borrowed else None
    layers = layers_of([predictor_parts(layout, root, climate, site, effects) for climate in climates], site.shape)
    if is_new.all() or not is_new.any():
        return layers
    is_kept = ~is_new[..., None, None] | (np.arange(root.shape[1]) < groups)
    return [Layer(weights, loadings * is_kept) for weights, loadings in layers]


def predictor_errors(margins: "AdditiveMargins", climates: Sequence[Covariates], site: Array) -> Floats:
    """A square root [..., contrast, column] of the predictors' covariance. At a new place it is of the years alone."""
    root = np.asarray(sum(weights * loadings for weights, loadings in _error_layers(margins, climates, site)))
    return np.broadcast_to(root, (*_points(climates, site), *root.shape[-2:])).copy()


def _points(climates: Sequence[Covariates], site: Array) -> tuple[int, ...]:
    return np.broadcast_shapes(site.shape, *(np.shape(own) for climate in climates for own in climate.values()))


def _unseen_layers(
    margins: "AdditiveMargins", climates: Sequence[Covariates], site: Array, borrowed: Borrowed | None
) -> list[Layer]:
    """Of the errors that only a new place has: the surfaces' between the sites, and its own effects.

    Its neighbours tell of those only as far as their own are known, which is their share of freedom.
    """
    one, errors = replace(margins.layout, sites=1), margins.errors
    root = np.zeros((one.size, one.size))
    root[: one.shared, : one.shared] = errors.shrinkage_root
    root[one.shared :, one.shared :] = square_root(errors.departures)
    root *= one.units(*margins.standard_unit)[1][:, None]
    variances = np.ones((*site.shape, len(one.effects)))
    if borrowed:
        variances = 1 + margins.freedom[one.shared :] * (borrowed.variances - 1)
        variances += _near_unlike_sites(margins, borrowed) / np.diag(errors.departures)
    effects = np.zeros((len(one.effects), *variances.shape[:-1], one.size))
    effects[..., one.shared :] = np.einsum("ec,...c->e...c", root[one.shared :, one.shared :], np.sqrt(variances))
    parts = [predictor_parts(one, root, climate, np.array(NEW_PLACE), effects) for climate in climates]
    return layers_of(parts, site.shape)


def _near_unlike_sites(margins: "AdditiveMargins", borrowed: Borrowed) -> Floats:
    """The variance [..., effect] from doubt whether a place is like an unlike neighbour. Its weight is the chance."""
    layout, sites = margins.layout, np.unique(borrowed.weights[0].indices)
    positions, loose = layout.positions(sites), margins.unlike.variances[sites]
    unit = replace(layout, sites=1).units(*margins.standard_unit)[1][layout.shared :]
    excess = margins.coefficients[positions] / unit * loose / (loose + np.diag(margins.errors.departures))
    pairs = zip(borrowed.among(sites).weights, excess.T, strict=True)
    variances = [weights @ own**2 - (weights @ own) ** 2 for weights, own in pairs]
    return np.transpose(variances).reshape(borrowed.variances.shape).clip(0)


def _width(margins: "AdditiveMargins", climates: Sequence[Covariates], site: Array) -> float:
    """About how many numbers the errors need for each point. The largest layer decides that."""
    contrast_count, columns = 3 * len(climates), len(margins.errors.shared) + len(margins.layout.effects)
    if (site < 0).any():
        columns += margins.layout.shared
        if (site >= 0).any():  # Then every layer varies by place.
            return contrast_count * columns
    terms = [basis.term for design in margins.layout.designs for basis in design.bases]
    shapes = [_points([needed(term.names, own) for own in climates], np.zeros(())) for term in terms]
    share = max(map(math.prod, [site.shape, *shapes])) / max(math.prod(_points(climates, site)), 1)
    return contrast_count * max(columns * share, contrast_count)


def joint_law(margins: "AdditiveMargins", climates: Sequence[Covariates], site: Array) -> JointLaw:
    """The law of the predictors in these climates. `site` is negative wherever there is no fit."""

    def moments(every: dict[tuple[int, str], Array], site: Array) -> Floats:
        """The centre, the covariance and any unseen part of it side by side, as [contrast, column, ...]."""
        own = [{name: every[index, name] for name in climate} for index, climate in enumerate(climates)]
        borrowed = _borrowed(margins, own[0], site)
        effects = borrowed.effects(margins.layout, margins.coefficients) if borrowed else None
        centre = contrasts(
            [stacked_predictors(margins.layout, margins.coefficients, at, site, effects)[..., None] for at in own]
        )
        centre[..., -2, 0] += margins.bias_left
        size = centre.shape[-2]
        joined = np.zeros((size, 1 + size * (1 + has_new_places), *centre.shape[:-2]))
        mean, covariance, unseen = np.split(np.moveaxis(joined, (0, 1), (-2, -1)), [1, 1 + size], axis=-1)
        mean += centre
        covariance += covariance_of(_error_layers(margins, own, site))
        covariance[..., -1, -1] += _held_shape_variance(margins, site)
        if (site < 0).any():
            of_new_places = covariance_of(_unseen_layers(margins, own, site, borrowed))
            unseen += np.where((site < 0)[..., None, None], of_new_places, 0)
            covariance += unseen
        return joined

    has_new_places = bool((site < 0).any())
    every = {(index, name): array for index, climate in enumerate(climates) for name, array in climate.items()}
    joined = np.moveaxis(in_chunks(moments, every, [site], _width(margins, climates, site)), (0, 1), (-2, -1))
    at_sites, elsewhere = margins.errors.degrees
    covariance, unseen = np.split(joined[..., 1:], [joined.shape[-2]], axis=-1)
    return JointLaw(
        centre=joined[..., 0],
        covariance=covariance,
        degrees=np.where(site < 0, elsewhere, at_sites),
        form=margins.form,
        unseen=unseen if has_new_places else None,
    )


def _held_shape_variance(margins: "AdditiveMargins", site: Array) -> Floats:
    """What a bound on the shape hides from the jackknife at a flagged site. A new place is as the average site."""
    average = margins.coefficients[margins.layout.intercepts[2]]
    is_past = margins.recipe.site_by_site and average != np.clip(average, *margins.form.family.shape_bounds)
    is_held = np.where(site < 0, is_past, margins.status[site] == Status.SHAPE_AT_BOUND)
    return np.asarray(is_held * HELD_SHAPE_VARIANCE / margins.records.sum())


def drawn_errors(margins: "AdditiveMargins", count: int, refitted: Floats | None) -> Floats:
    """Fixed draws [draw, coefficient] of the error, in which those of refits may stand for the years' part."""
    layout, errors = margins.layout, margins.errors
    if refitted is not None and not margins.recipe.by_years:  # Such refits choose the smoothness anew.
        return refitted
    groups, shared = len(errors.changes), len(errors.shared)
    weights = np.zeros((count, shared + len(layout.effects)))
    weights[:, groups:] = _normal_draws(count, weights.shape[1] - groups)
    result = np.zeros((count, layout.size)) if refitted is None else refitted.copy()
    if refitted is None:
        weights *= stdtrit(errors.degrees[0], 0.975) / ndtri(0.975)  # Student's law at a site widens every part.
        weights[:, :groups] = student_weights(count, groups, errors.degrees[0])
        result[:, layout.intercepts[1]] = margins.bias_left
    result[:, : layout.shared] += weights[:, :shared] @ errors.shared * margins.units()[1][: layout.shared]
    loaded = margins.with_values(np.asarray(margins.record.values))
    for chunk in site_chunks(margins):
        root = error_root(loaded, chunk)[layout.shared :].reshape(len(chunk), len(layout.effects), weights.shape[1])
        # Each site takes the draws of its own departures in another order, so that they are not all one way.
        turns = (np.arange(count)[:, None] + chunk) % count
        common = np.tensordot(weights[:, :shared], root[..., :shared], (1, 2))
        own = np.einsum("sef,dsf->dse", root[..., shared:], weights[turns, shared:])
        result[:, layout.positions(chunk)] += common + own
    return result


def _normal_draws(count: int, columns: int) -> Floats:
    """A Latin hypercube [draw, column] of normal values."""
    points = even_points(2 ** count.bit_length() - 1, max(columns, 1))[:count, :columns]
    ranks = points.argsort(axis=0).argsort(axis=0)
    # Even points follow a pattern from one to the next. The multiples of an irrational number by the squares have none.
    order = np.argsort(np.arange(count) ** 2 * np.sqrt(2) % 1)
    return np.asarray(ndtri((ranks[order] + 0.5) / count))
