"""What the extremal coefficient of two sites means, for the questions that a model of years and one of days share."""

from xmaxid.arrays import Floats
from xmaxid.dependence import summaries
from xmaxid.dependence.parameters import Parameters


class PairLaw:
    """That of yearly maxima. `of` ends the titles of results."""

    of = ""

    def coefficient(self, at: Parameters, q: Floats, distance: Floats, ranges: Floats, nuggets: Floats) -> Floats:
        """θ of two sites with the same range. The arrays broadcast."""
        return summaries.pair_coefficient(at, q, distance, ranges, ranges, nuggets)

    def unit_range(self, at: Parameters, q: float, threshold: float | None) -> tuple[float, float]:
        """The distance at which θ reaches its threshold, in units of λ; and that threshold."""
        return summaries.unit_range(at, q, threshold)

    def shape(self, at: Parameters) -> tuple[float, ...]:
        """All of the parameters that `unit_range` rests on."""
        return at.alpha, at.beta, at.nu, at.smoothness, at.nugget


OF_YEARS = PairLaw()
