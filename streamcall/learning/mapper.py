"""Tell from the reads what their mapper loses. Its settings are rarely in the header."""

import numpy as np

from streamcall.model.mapper import LONGEST_LIMITED, Mapper
from streamcall.reads.survey import EDITS, REACH, Survey

_STRAY_SHARE = 0.005  # of the reads with so many edits, as from realignment, may be shorter still
_STRAY_READS = 2  # or so many, if that is more
_FEWEST_READS = 3
_MISSING_READS = 15  # so many must be lacking beyond a limit for it to be sure
_BWA_AT_LIMIT, _BWA_UNIQUE, _MARKED_READS = 25, 37, 20  # two mapping qualities, and reads enough
_BLIND_SHARE, _BLIND_EVENTS = 0.2, 10


def find_mapper(survey: Survey) -> Mapper:
    """The limits of the mapper, from the survey of one sample's reads."""
    return _find_limit(survey)._replace(blind_ends=blind_ends(survey))


def _find_limit(survey: Survey) -> Mapper:
    """The mapper's limit on edits: a tail of edit distances that stops short, at each length."""
    reads = survey.by_length["reads"][: LONGEST_LIMITED + 1]  # (length, edits)
    lengths = np.arange(len(reads))
    # (length, edits - 1): the reads that are no longer, and have so many edits or more.
    so_far = reads[:, :0:-1].cumsum(axis=1)[:, ::-1].cumsum(axis=0)
    so_far = so_far[:, so_far[-1] >= _FEWEST_READS]
    if not 0 < so_far.shape[1] < EDITS - 1:
        return Mapper()
    strays = np.maximum(_STRAY_SHARE * so_far[-1], _STRAY_READS)
    shortest = np.maximum.accumulate(np.argmax(so_far > strays, axis=0))
    limits = shortest.searchsorted(lengths, "right")
    at_limit, below = reads[lengths, limits], reads[lengths, limits - 1]
    # By limit: as many would lie just beyond it if the tail went on to fall as Poisson's does.
    at, before = (np.bincount(limits, counts)[1:] for counts in (at_limit, below))
    steps = np.arange(1, len(at) + 1)
    due = float(at @ np.minimum(at / (before + 1) * steps / (steps + 1), 1))
    beyond = (reads * (np.arange(EDITS) > limits[:, None])).sum()
    mapqs, mapqs_below = (survey.by_length["top_mapq"][lengths, limits - less] for less in (0, 1))
    # With little damage too few reads are lost to show, but bwa aln marks those at its limit.
    marked = at_limit[(mapqs == _BWA_AT_LIMIT) & (mapqs_below == _BWA_UNIQUE)].sum()
    is_marked = marked >= max(_MARKED_READS, at_limit.sum() / 2 + 1)
    if due < _MISSING_READS + 5 * beyond and not is_marked:
        return Mapper()
    order = np.argsort(mapqs)
    median = mapqs[order][at_limit[order].cumsum().searchsorted(at_limit.sum() / 2)]
    return Mapper(tuple(shortest.tolist()), int(np.flatnonzero(reads.any(axis=1))[-1]), int(median))


def blind_ends(survey: Survey) -> int:
    """How many of the outermost aligned bases lack the mismatches that other bases have."""
    ends = survey.ends[:, :REACH]
    bases = (ends["bases"] - ends["masked"]).sum(axis=0)
    mismatches = (ends["others"] + ends["deaminated"]).sum(axis=0)
    due = bases * mismatches[REACH // 2 :].sum() / (bases[REACH // 2 :].sum() + 1)
    return int(np.argmin((due >= _BLIND_EVENTS) & (mismatches < _BLIND_SHARE * due)))
