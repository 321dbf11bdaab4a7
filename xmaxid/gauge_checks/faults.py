"""What the checks find, and how sure they must be."""

from typing import Literal, NamedTuple

Kind = Literal["break", "dead", "shifted", "wild"]

FALSE_ALARMS: dict[Kind, float] = {"break": 0.03, "wild": 0.01, "dead": 0.002, "shifted": 0.002}
"""The chance that each check names any gauge of a sound network. Dead and shifted spells are plain, and need little."""


class Fault(NamedTuple):
    """Gauges and days are positions in the data. `last` belongs to the spell."""

    kind: Kind
    gauge: int
    first: int
    last: int
    size: float
    p_value: float
    """The chance of such evidence anywhere in this gauge's record, if it is sound."""
    is_mended: bool = True
    """False for what may be real: a wild value that local weather can explain, or a break that a slow swing can."""
