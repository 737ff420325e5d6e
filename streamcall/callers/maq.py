"""`maq`: MAQ's consensus, with errors that go together on each strand."""

from streamcall.callers.consensus import decide_consensus
from streamcall.callers.decisions import Context, Decisions
from streamcall.model.sites import Sites


def decide(sites: Sites, context: Context) -> Decisions:
    return decide_consensus(sites, context, dependent=True)
