"""Damage and error models as flat lookup tables, turned to the reference strand, for kernels."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamcall.model.damage import C_TO_T, G_TO_A, REACH, Damage
from streamcall.model.recalibration import CYCLES, Recalibration
from streamcall.pileup.observations import CONTEXTS, LANES_PER_GROUP, QUALITIES
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import A, C, G, N, T

# A row holds these sections. Odds are factors; the others have a value for each true base.
QUALITY_ODDS = 0
CYCLE_ODDS = QUALITY_ODDS + QUALITIES
CONTEXT_ODDS = CYCLE_ODDS + CYCLES
IS_SEEN = CONTEXT_ODDS + CONTEXTS  # by base seen: 1 for that base
ERROR_SHARE = IS_SEEN + 4 * 4  # by base seen: the share of each base's errors that give it
NEAR_DAMAGE = ERROR_SHARE + 4 * 4  # by distance: the chance of having made its transition
FAR_DAMAGE = NEAR_DAMAGE + 4 * REACH
ROW_SIZE = FAR_DAMAGE + 4 * REACH

_MAX_LOG_ODDS = 80  # keeps each factor within float32


class Tables(NamedTuple):
    row_starts: Integers  # (lanes,) where each lane's row starts in `values`
    values: Floats  # (rows * ROW_SIZE,)


class TableBuilder:
    """Adds rows as read groups turn up. Lanes with the same models share a row."""

    def __init__(self, models: Callable[[str], list[tuple[Damage, Recalibration]]]) -> None:
        self._models = models
        self._rows: dict[tuple[Damage, Recalibration, bool], int] = {}
        self._tables = Tables(np.empty(0, np.int64), np.empty(0, np.float32))

    def covering(self, read_groups: Sequence[str]) -> Tables:
        known = len(self._tables.row_starts) // LANES_PER_GROUP
        starts, rows = [], []
        for group in read_groups[known:]:
            for damage, recalibration in self._models(group):
                for reverse in (False, True):
                    key = (damage, recalibration, reverse)
                    if key not in self._rows:
                        self._rows[key] = len(self._rows) * ROW_SIZE
                        rows.append(_row(*key))
                    starts.append(self._rows[key])
        if starts:
            self._tables = Tables(
                np.append(self._tables.row_starts, starts),
                np.concatenate([self._tables.values, *rows]),
            )
        return self._tables


def _row(damage: Damage, recalibration: Recalibration, reverse: bool) -> Floats:
    as_sequenced = [T, G, C, A] if reverse else [A, C, G, T]
    context = np.zeros((CONTEXTS // 4, 4))
    context[: N + 1] = recalibration.context[[*as_sequenced, N]][:, as_sequenced]
    log_odds = np.concatenate([recalibration.quality, recalibration.cycle, context.ravel()])
    rates = np.zeros((2, REACH, 4))
    rates[:, :, as_sequenced[C]] = damage.near[:, C_TO_T], damage.far[:, C_TO_T]
    rates[:, :, as_sequenced[G]] = damage.near[:, G_TO_A], damage.far[:, G_TO_A]
    odds = np.exp(np.clip(log_odds, -_MAX_LOG_ODDS, _MAX_LOG_ODDS))
    return np.concatenate([odds, np.eye(4), (1 - np.eye(4)) / 3, rates], None, dtype=np.float32)
