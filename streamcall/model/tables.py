"""Damage and error models as flat lookup tables, turned to the reference strand, for kernels."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamcall.model.damage import C_TO_T, G_TO_A, LENGTHS, REACH, Damage
from streamcall.model.recalibration import CYCLES, MAPQS, MIN_ERROR, Recalibration
from streamcall.pileup.observations import CONTEXTS, LANES_PER_GROUP, QUALITIES
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import A, C, G, N, T

if TYPE_CHECKING:
    from streamcall.model.models import Models
    from streamcall.reads.samples import ReadGroup

# A row holds these sections. Odds are factors; the others have a value for each true base.
QUALITY_ODDS = 0
CYCLE_ODDS = QUALITY_ODDS + QUALITIES
CONTEXT_ODDS = CYCLE_ODDS + CYCLES
MAPQ_ODDS = CONTEXT_ODDS + CONTEXTS
LENGTH_ODDS = MAPQ_ODDS + MAPQS
LEAST_ODDS = LENGTH_ODDS + LENGTHS  # by mapping quality
IS_SEEN = LEAST_ODDS + MAPQS  # by base seen: 1 for that base
ERROR_SHARE = IS_SEEN + 4 * 4  # by base seen: the share of each base's errors that give it
NEARER_ONLY = ERROR_SHARE + 4 * 4  # 1 or 0
SHARED_ERROR = NEARER_ONLY + 1
FAR_TABLE = NEARER_ONLY + 4  # by length: where in the row its far damage starts
NEAR_DAMAGE = FAR_TABLE + LENGTHS  # by distance: the chance of having made its transition
FAR_DAMAGE = NEAR_DAMAGE + 4 * REACH  # the same, for each far table

_MAX_LOG_ODDS = 80  # keeps each factor within float32


class Tables(NamedTuple):
    row_starts: Integers  # (lanes,) where each lane's row starts in `values`
    values: Floats  # the rows, end to end
    is_simple: (
        bool  # no row depends on mapping quality, or in its odds on length, nor is NEARER_ONLY
    )


class TableBuilder:
    """Adds rows as read groups turn up. Lanes with the same models share a row."""

    def __init__(self, models: Sequence["Models"], *, cap_by_mapq: bool = False) -> None:
        """``models`` is by sample. With ``cap_by_mapq``, no base is surer than its read's place."""
        self._models, self._cap_by_mapq = models, cap_by_mapq
        self._rows: dict[tuple[Damage, Recalibration, bool], int] = {}
        self._size = 0
        self._tables = Tables(np.empty(0, np.int64), np.empty(0, np.float32), True)

    def covering(self, read_groups: Sequence["ReadGroup"]) -> Tables:
        known = len(self._tables.row_starts) // LANES_PER_GROUP
        starts: list[int] = []
        rows = []
        for group in read_groups[known:]:
            for damage, recalibration in self._models[group.sample].for_read_group(group):
                for reverse in (False, True):
                    key = (damage, recalibration, reverse)
                    if key not in self._rows:
                        rows.append(_row(*key, self._cap_by_mapq))
                        self._rows[key], self._size = self._size, self._size + len(rows[-1])
                    starts.append(self._rows[key])
            starts += [0] * (-len(starts) % LANES_PER_GROUP)
        if starts:
            self._tables = Tables(
                np.append(self._tables.row_starts, starts),
                np.concatenate([self._tables.values, *rows]),
                self._tables.is_simple and all(map(_is_simple, rows)),
            )
        return self._tables


def _is_simple(row: Floats) -> bool:
    has_floor = row[LEAST_ODDS:IS_SEEN].max() > np.float32(MIN_ERROR)
    return bool(np.all(row[MAPQ_ODDS:LEAST_ODDS] == 1) and not has_floor and not row[NEARER_ONLY])


def _row(damage: Damage, recalibration: Recalibration, reverse: bool, cap_by_mapq: bool) -> Floats:
    as_sequenced = [T, G, C, A] if reverse else [A, C, G, T]
    context = np.zeros((CONTEXTS // 4, 4))
    context[: N + 1] = recalibration.context[[*as_sequenced, N]][:, as_sequenced]
    terms = [
        recalibration.quality,
        recalibration.cycle,
        context,
        recalibration.mapq,
        recalibration.length,
    ]
    odds = np.exp(np.clip(np.concatenate(terms, None), -_MAX_LOG_ODDS, _MAX_LOG_ODDS))
    misplaced = np.minimum(10 ** (-np.arange(MAPQS) / 10), 0.75) * cap_by_mapq
    least = np.maximum(misplaced / (1 - misplaced), MIN_ERROR)
    shares = recalibration.shares[as_sequenced][:, as_sequenced].T
    curves = np.concatenate([damage.near[None], damage.far])
    rates = np.zeros((len(curves), REACH, 4))
    rates[..., as_sequenced[C]], rates[..., as_sequenced[G]] = (
        curves[..., C_TO_T],
        curves[..., G_TO_A],
    )
    shared = max(recalibration.shared, MIN_ERROR)
    choices = [
        np.array([damage.nearer_only, shared, 0, 0]),
        FAR_DAMAGE + 4 * REACH * damage.far_table,
    ]
    return np.concatenate([odds, least, np.eye(4), shares, *choices, rates], None, dtype=np.float32)
