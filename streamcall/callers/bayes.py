"""`bayes`: the genotype with the highest posterior. GQ is the chance that it is wrong."""

from streamcall.callers.calls import CallSettings
from streamcall.callers.diploid import call_best
from streamcall.support.arrays import Floats, Table


def call(sites: Table, log_prior: Floats, settings: CallSettings) -> Table:
    return call_best(sites, log_prior, settings, by_ratio=False)
