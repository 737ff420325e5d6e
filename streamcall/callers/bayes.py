"""`bayes`: the genotype with the highest posterior. GQ is the chance that it is wrong."""

from streamcall.callers.best_genotype import decide_best
from streamcall.callers.decisions import Context, Decisions
from streamcall.model.sites import Sites


def decide(sites: Sites, context: Context) -> Decisions:
    assert context.log_priors is not None
    return decide_best(sites, context, context.log_priors, by_ratio=False)
