"""The four checks in turn. Each sees the network without the faults that the earlier ones found."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xmaxid.gauge_checks.breaks import breaks
from xmaxid.gauge_checks.dead import dead_spells
from xmaxid.gauge_checks.faults import FALSE_ALARMS, Fault
from xmaxid.gauge_checks.mending import Clock, mend
from xmaxid.gauge_checks.network import Network
from xmaxid.gauge_checks.shifted import shifted_spells
from xmaxid.gauge_checks.wild import wild_values


class Checked(NamedTuple):
    faults: list[Fault]
    cleared: Network
    """As the check for breaks saw it."""


def check(network: Network, gauge_count: int, months: Sequence[int] | None = None) -> Checked:
    """`network` is a part of one with `gauge_count` gauges, which share the false alarms."""
    levels = {kind: chance / gauge_count for kind, chance in FALSE_ALARMS.items()}
    dead = list(dead_spells(network, levels["dead"]))
    network = _without(network, dead)
    shifted = list(shifted_spells(network, levels["shifted"]))
    network = _without(network, shifted)
    wild = list(wild_values(network, levels["wild"]))
    network = _without(network, [fault._replace(is_mended=True) for fault in wild])
    wild = [_as_dated(fault, shifted) for fault in wild]
    return Checked([*dead, *shifted, *wild, *breaks(network, levels["break"], months)], network)


def _without(network: Network, faults: list[Fault]) -> Network:
    if not faults:
        return network
    values, numbers = network.values.copy(), network.calendar.numbers
    for gauge in {fault.gauge for fault in faults}:
        own = [fault for fault in faults if fault.gauge == gauge]
        mend(values[gauge], own, Clock(numbers, numbers), network.is_amount, np.zeros(len(numbers), bool))
    return replace(network, values=values)


def _as_dated(wild: Fault, shifted: list[Fault]) -> Fault:
    """A wild value in a spell that was moved, on the day that the data give it."""
    for spell in shifted:
        day = wild.first + int(spell.size)
        if spell.gauge == wild.gauge and spell.first <= day <= spell.last:
            return wild._replace(first=day, last=day)
    return wild
