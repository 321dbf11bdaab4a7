"""A model's pairs of sites, and its data as the likelihood of the dependence takes them."""

from xmaxid.arrays import Array, at_sites
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.range_model import RangeModel
from xmaxid.geometry.pairs import Pairs, choose_pairs
from xmaxid.model.model import Model, clip_scores


def pairs_of(model: Model) -> Pairs:
    """The fitted pairs. A model of known parameters has none, and takes those that a fit would."""
    return model.pairs if "pair_first" in model.dataset else choose_pairs(model.sites, "auto", None)


def pair_data(model: Model, range_model: RangeModel | None = None, pairs: Pairs | None = None) -> PairData:
    """What a fit of the dependence needs: by default, that of the model's own."""
    range_model = range_model or model.range_model
    columns = range_model.columns(model.covariates(range_model.formula.names))
    return PairData(clip_scores(model.scores), columns, pairs_of(model) if pairs is None else pairs)


def paired_data(
    model: Model, range_model: RangeModel | None = None, pairs: Pairs | None = None
) -> tuple[Array, PairData]:
    """The sites that are in a pair, and `pair_data` of those alone. On a large grid they are few."""
    range_model = range_model or model.range_model
    sites, local = (pairs_of(model) if pairs is None else pairs).renumbered()
    columns = range_model.columns(at_sites(model.covariates(range_model.formula.names), sites))
    return sites, PairData(clip_scores(model.scores_at(sites)), columns, local)
