"""How often `same_person` is right at 0.1x, and how well the complexity is foretold.

    python -m tests.benchmarks.library_checks FOLDER

A million common SNPs lie on 20 Mb. The libraries of one sample are compared in pairs, so a run
holds many trials. Denser SNPs than a human's make neighbours share reads, which only adds noise.
"""

import contextlib
import itertools
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from streamcall.checks.complexity import growth
from streamcall.checks.same_person import by_mismatches
from streamcall.config.commands import make_options
from streamcall.pipeline.run import Run
from streamcall.reads.tally import LARGEST_SET
from streamcall.summaries.library_mismatches import BETWEEN, SITES, LibraryMismatches
from tests.checks.test_complexity import AMPLIFICATIONS
from tests.helpers.libraries import ANCIENT, HALF_UDG, as_library
from tests.helpers.making import fasta_text, random_sequence
from tests.helpers.pedigrees import kinship, write_family
from tests.helpers.running import simulate

LENGTH, SNPS, DEPTH = 20_000_000, 1_000_000, 0.1
PEOPLE = ("mother", "daughter", "visitor")
KINDS = {"none": {}, "half": HALF_UDG, "full": {"udg": "full"}}
CONTAMINATIONS = (0, 0.1)
DEPTH_FOR_RELATIVES = 0.3


def libraries(depth, cases):
    """The files, by name. A contaminant is undamaged, and the same in all."""
    fasta, snps = Path("ref.fa"), Path("snps.vcf")
    if not snps.exists():
        fasta.write_text(fasta_text({"chr1": (bases := random_sequence(LENGTH))}))
        write_family(snps, "chr1", bases, SNPS, seed=1)
    found = {}
    for seed, (person, kind, share) in enumerate(cases):
        name = f"{person}_{kind}_{share}_{depth}"
        if not (path := Path(f"{name}.bam")).exists():
            given = {"reference": fasta, "haplotypes": snps} | ANCIENT
            parts = [(person, 1 - share, KINDS[kind]), ("partner", share, {"damage": 0})]
            bams = [
                simulate(
                    Path(one), sample=[one], depth=depth * part, seed=seed, **given, **more
                ).bam
                for one, part, more in parts
                if part
            ]
            as_library(bams, path, name)
        found[name] = path
    return fasta, snps, found


def mix_ups(depth, *choices):
    fasta, snps, paths = libraries(depth, itertools.product(*choices))
    options = make_options("qc", {"reference": fasta, "alleles": snps, "threads": 1})
    with Run([*paths.values()], options, use_md=True) as run:
        run.qc()
    sums, verdicts, shared = run.summaries[LibraryMismatches].by_pair(), Counter(), []
    for one, other in (pair for pair in sums if pair[0] != pair[1]):
        answer, _ = by_mismatches(sums[one, other], sums[one, one], sums[other, other])
        verdicts[kinship(*(own.name.split("_")[0] for own in (one, other))), answer] += 1
        shared.append(sums[one, other][:, BETWEEN, SITES].sum())
    print(f"at {depth}x, {min(shared):.0f} to {max(shared):.0f} shared SNPs")
    for (related, answer), count in sorted(verdicts.items()):
        print(f"kinship {related}: {answer} in {count} pairs")


def complexity():
    rng = np.random.default_rng(2)
    for kind, amplification in AMPLIFICATIONS.items():
        errors = []
        for reads in (0.01, 0.05, 0.2, 1, 5, 20):
            means = reads * amplification(rng, 1_000_000)
            seen = np.bincount(rng.poisson(means).clip(max=LARGEST_SET), None, LARGEST_SET + 1)[1:]
            true = -np.expm1(-np.outer([2, 10], means)).sum(axis=1)
            errors.append(seen.sum() * growth(seen, np.array([2, 10])) / true - 1)
        twice, tenfold = abs(np.array(errors)).max(axis=0)
        print(f"{kind}: off by at most {twice:.1%} at twice, and {tenfold:.1%} at ten times")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(exist_ok=True)
    with contextlib.chdir(sys.argv[1]), warnings.catch_warnings(action="ignore"):
        complexity()
        mix_ups(DEPTH, PEOPLE, KINDS, CONTAMINATIONS)
        mix_ups(DEPTH_FOR_RELATIVES, PEOPLE[:2], ["none", "half"], [0])
