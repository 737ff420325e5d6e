"""`mle`: the genotype with the highest likelihood. GQ is its ratio to the second highest."""

from streamcall.callers.calls import CallSettings
from streamcall.callers.diploid import call_best
from streamcall.support.arrays import Floats, Table


def call(sites: Table, log_prior: Floats, settings: CallSettings) -> Table:
    """The prior is flat for a method that uses none."""
    return call_best(sites, log_prior, settings, by_ratio=True)
