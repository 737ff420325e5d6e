"""Damage and error models as flat lookup tables, turned to the reference strand, for kernels.

The damage is what all reads together show, a contaminant's among them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcall.jit.vectors import WIDTH
from streamcall.model.damage import C_TO_T, G_TO_A, LENGTHS, REACH, Damage
from streamcall.model.error_models import ErrorModels
from streamcall.model.recalibration import CYCLES, MAPQS, MIN_ERROR, Recalibration
from streamcall.pileup.observations import CONTEXTS, KEYS_PER_READ_GROUP, QUALITIES
from streamcall.reads.samples import ReadGroup
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import A, C, G, N, T

# A curve by distance lies in the order in which a read of the row's strand meets it along the
# reference, so that a read slice's values are one vector. Its end values go on for PADDING.
PADDING = 2 * WIDTH
DAMAGE_CURVE = REACH + 2 * PADDING

# A row holds these sections. Odds are factors.
QUALITY_ODDS = 0
CONTEXT_ODDS = QUALITY_ODDS + QUALITIES
CYCLE_ODDS = CONTEXT_ODDS + CONTEXTS  # a curve
MAPQ_ODDS = CYCLE_ODDS + CYCLES + 2 * PADDING
LENGTH_ODDS = MAPQ_ODDS + MAPQS  # a curve
LEAST_ODDS = LENGTH_ODDS + LENGTHS + 2 * PADDING  # by mapping quality
ERROR_SHARE = LEAST_ODDS + MAPQS  # by true base and base seen: the share of its errors
NEARER_ONLY = ERROR_SHARE + 4 * 4  # 1 or 0
SHARED_ERROR = NEARER_ONLY + 1
END_TABLE = SHARED_ERROR + 1  # by length: where in the row its END_DAMAGE starts
CALL_ODDS = END_TABLE + LENGTHS  # QUALITY_ODDS times CONTEXT_ODDS, by both
# The curves of C to T and of G to A, then both AT_CPG.
START_DAMAGE = CALL_ODDS + QUALITIES * CONTEXTS
AT_CPG = 2 * DAMAGE_CURVE
END_DAMAGE = START_DAMAGE + 2 * AT_CPG  # the same, for each table of Damage.from_end

_MAX_LOG_ODDS = 80  # keeps each factor within float32


class Tables(NamedTuple):
    """The damage and error rates of every covariate key, as kernels look them up."""

    row_starts: Integers  # by covariate key: where its row starts in `values`
    values: Floats  # the rows, end to end
    # These spare look-ups that learnt models do not need.
    is_simple: bool = True  # no row's odds depend on mapq or length, and none is NEARER_ONLY
    favours_bases: bool = False  # some row's ERROR_SHARE is not even
    tells_cpg: bool = False  # some row has other damage at CpG


class TableBuilder:
    """Builds Tables, adding rows as read groups turn up. Keys with the same models share a row."""

    def __init__(self, models: Sequence[ErrorModels], *, cap_by_mapq: bool = False) -> None:
        """``models`` is by sample. With ``cap_by_mapq``, no base is surer than its read's place."""
        self._models, self._cap_by_mapq = models, cap_by_mapq
        self._rows: dict[tuple[Damage, float, Recalibration, bool], int] = {}
        self._size = 0
        self._tables = Tables(np.empty(0, np.int64), np.empty(0, np.float32))

    def covering(self, read_groups: Sequence[ReadGroup]) -> Tables:
        """Tables with rows for all these read groups. Between calls, the list may only grow."""
        known = len(self._tables.row_starts) // KEYS_PER_READ_GROUP
        starts: list[int] = []
        rows = []
        for group in read_groups[known:]:
            models = self._models[group.sample]
            for damage, recalibration in models.for_read_group(group):
                for reverse in (False, True):
                    key = (damage, models.dilution, recalibration, reverse)
                    if key not in self._rows:
                        rows.append(_row(*key, self._cap_by_mapq))
                        self._rows[key], self._size = self._size, self._size + len(rows[-1])
                    starts.append(self._rows[key])
            starts += [0] * (-len(starts) % KEYS_PER_READ_GROUP)
        if starts:
            self._tables = Tables(
                np.append(self._tables.row_starts, starts),
                np.concatenate([self._tables.values, *rows]),
                self._tables.is_simple and all(map(_is_simple, rows)),
                self._tables.favours_bases or any(map(_favours_bases, rows)),
                any(damage.at_cpg for damage, *_ in self._rows),
            )
        return self._tables


def _is_simple(row: Floats) -> bool:
    has_floor = row[LEAST_ODDS:ERROR_SHARE].max() > np.float32(MIN_ERROR)
    return bool(np.all(row[MAPQ_ODDS:LEAST_ODDS] == 1) and not has_floor and not row[NEARER_ONLY])


def _favours_bases(row: Floats) -> bool:
    return bool(row[ERROR_SHARE:NEARER_ONLY].max() > np.float32(1 / 3))


def _row(
    damage: Damage, dilution: float, recalibration: Recalibration, reverse: bool, cap_by_mapq: bool
) -> Floats:
    as_sequenced = [T, G, C, A] if reverse else [A, C, G, T]
    context = np.zeros((CONTEXTS // 4, 4))
    context[: N + 1] = recalibration.context[[*as_sequenced, N]][:, as_sequenced]
    cycle = _curves(recalibration.cycle, falling=reverse)
    length = _curves(recalibration.length, falling=reverse)
    terms = [recalibration.quality, context, cycle, recalibration.mapq, length]
    odds = np.exp(np.clip(np.concatenate(terms, None), -_MAX_LOG_ODDS, _MAX_LOG_ODDS))
    misplaced = np.minimum(10 ** (-np.arange(MAPQS) / 10), 0.75) * cap_by_mapq
    least = np.maximum(misplaced / (1 - misplaced), MIN_ERROR)
    changes = [G_TO_A, C_TO_T] if reverse else [C_TO_T, G_TO_A]
    both = damage, damage.at_cpg or damage
    from_start = np.concatenate([one.from_start.T[changes] for one in both])
    from_end = np.concatenate([one.from_end.transpose(0, 2, 1)[:, changes] for one in both], axis=1)
    sections = [
        odds,
        least,
        recalibration.shares[as_sequenced][:, as_sequenced],
        np.array([damage.nearer_only, max(recalibration.shared, MIN_ERROR)]),
        END_DAMAGE + 2 * AT_CPG * damage.end_table,
        np.outer(*np.split(odds[:CYCLE_ODDS].clip(1e-15, 1e15).astype(np.float32), [CONTEXT_ODDS])),
        _curves(from_start * dilution, falling=reverse),
        _curves(from_end * dilution, falling=not reverse),
    ]
    return np.concatenate(sections, None, dtype=np.float32)


def _curves(values: Floats, *, falling: bool) -> Floats:
    """Lay values out as curves, with PADDING on both sides. The last axis is the distance."""
    distances = np.arange(-PADDING, values.shape[-1] + PADDING)
    return values.take(distances[::-1] if falling else distances, axis=-1, mode="clip")
