"""The default job's stages after the pileup, on no data: this compiles their kernels."""

import numpy as np

from streamcall.callers.calls import make_calls
from streamcall.callers.decisions import Context, Seeds
from streamcall.callers.methods.best_genotype import by_likelihood
from streamcall.config.options import Options
from streamcall.genome.runs import RUN
from streamcall.likelihood.gathered import compute_gathered
from streamcall.likelihood.patterns import find_patterns
from streamcall.likelihood.sites import SAMPLE, Sites, site_table
from streamcall.likelihood.tables import TableBuilder
from streamcall.likelihood.uncertain_sites import SITE_LIKELIHOODS, Found, Wanted
from streamcall.output.names import make_names
from streamcall.output.vcf.records import NO_LINES, format_calls, make_layout
from streamcall.pileup.pileup import READ_SLICE, Pileup


def run_on_nothing() -> None:
    """Call each late stage's kernels, in the order in which a run needs them."""
    numbers, letters = np.empty(0, np.int64), np.empty(0, np.uint8)
    depths, samples = np.empty((1, 0), np.int32), np.empty(0, SAMPLE)
    pileup = Pileup(
        loci=numbers,
        runs=np.empty(0, RUN),
        reference=letters,
        contexts=letters,
        depths=depths,
        seen=letters[None],
        read_slices=np.empty(0, READ_SLICE),
        first_slices=np.zeros(1, np.int32),
        filter_counts=numbers,
        read_depths=depths,
        span=(0, 0),
    )
    found = Found(np.empty(0, SITE_LIKELIHOODS), numbers, samples)
    tables = TableBuilder([]).covering([])
    plain, _ = find_patterns(pileup, tables, None)
    compute_gathered(pileup, tables, Wanted(plain.uncertain, 0.0, True), None, found)

    options, sites = Options(), Sites(site_table(numbers, letters), samples[:, None])
    decisions = by_likelihood(sites, Context(options, Seeds(numbers, numbers)))
    layout = make_layout(["DP"], [], options.written_fields, calls_indels=False)
    format_calls(make_calls(sites, decisions, options), NO_LINES, make_names([]), layout)
