"""`random-base`: the base of one molecule, drawn at random."""

from streamcall.callers.base_sampling import sample_bases
from streamcall.callers.decisions import Context, Decisions
from streamcall.model.sites import Sites


def decide(sites: Sites, context: Context) -> Decisions:
    return sample_bases(sites, context, by_majority=False)
