"""The likelihoods of one sample's uncertain sites, a site block at a time. This suits any tile."""

import numpy as np

from streamcall.jit import kernel
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vector_rows import empty_rows
from streamcall.jit.vectors import WIDTH, bits_of, count_bits, steps
from streamcall.likelihood.contaminant.mixture import Contaminant
from streamcall.likelihood.genotype_likelihoods import (
    Cells,
    Products,
    fill_rough_likelihoods,
    genotype_likelihoods,
)
from streamcall.likelihood.sites import count_bases
from streamcall.likelihood.tables import Tables
from streamcall.likelihood.uncertain_sites import (
    Chosen,
    Found,
    Wanted,
    add_candidates,
    add_likelihoods,
    chosen_in,
    has_rival,
    site_block_at,
)
from streamcall.pileup.pileup import Pileup
from streamcall.support.dna import GENOTYPES


@kernel
def compute_by_block(
    pileup: Pileup, tables: Tables, wanted: Wanted, contaminant: Contaminant | None, out: Found
) -> tuple[int, int]:
    """Returns the number of rows of likelihoods, and of candidates."""
    products = Products(empty_rows(GENOTYPES, np.float32), empty_rows(GENOTYPES, np.int32))
    values, counts = empty_rows(GENOTYPES, np.float32), empty_rows(4, np.int32)
    sites = empty_rows(1, np.int32)
    rows = candidates = 0
    for site in range(0, len(pileup.loci), WIDTH):
        block, may_vary = site_block_at(pileup, site), load_inside(wanted.may_vary, site) != 0
        chosen = chosen_in(block, may_vary, wanted)
        if chosen == 0:
            continue
        sites[0] = steps() + site
        genotype_likelihoods(pileup, tables, Cells(0, site, chosen), contaminant, products)
        fill_rough_likelihoods(products, values)
        rivalled = chosen & bits_of(may_vary & has_rival(values, block.reference, wanted.margin))
        if rivalled:
            count_bases(pileup, 0, site, counts)
            add_candidates(pileup, Chosen(sites, rivalled), products, counts, out, candidates)
            candidates += count_bits(rivalled)
        if wanted.at_all_sites:
            own = Chosen(sites, chosen)
            add_likelihoods(own, values, block.reference, block.is_cpg, out.likelihoods, rows)
            rows += count_bits(chosen)
    return rows, candidates
