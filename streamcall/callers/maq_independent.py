"""`maq-independent`: MAQ's consensus, with errors taken to be independent."""

from streamcall.callers.consensus import decide_consensus
from streamcall.callers.decisions import Context, Decisions
from streamcall.model.sites import Sites


def decide(sites: Sites, context: Context) -> Decisions:
    return decide_consensus(sites, context, dependent=False)
