"""Each human build, under the names and with the contigs of its usual FASTAs."""

import warnings

import numpy as np
import pytest

from streamcall import UsageError
from streamcall.config.commands import make_options
from streamcall.genome.chromosomes import Organelles, SexChromosomes
from streamcall.genome.contigs import Contigs, locus_of
from streamcall.genome.ploidy import Ploidy
from streamcall.genome.stretches import REST, cut_genome

# The lengths of X and Y, and the last base of X's first pseudoautosomal region.
SIZES = {
    "37": (155_270_560, 59_373_566, 2_699_520),
    "38": (156_040_895, 57_227_415, 2_781_479),
    "T2T": (154_259_566, 62_460_029, 2_394_410),
}
# The names of X, of Y or -, and of any mitochondria.
FASTAS = [
    ("hs37d5", "37", "X Y MT"),
    ("hg19", "37", "chrX chrY chrM"),
    ("hg19", "37", "chrX chrY chrM chrMT"),
    ("GRCh37.p13", "37", "NC_000023.10 NC_000024.9 NC_001807.4"),
    ("hs38DH", "38", "chrX chrY chrM"),
    ("GRCh38", "38", "CM000685.2 CM000686.2 J01415.2"),
    ("hg38", "38", "23 - MT"),
    ("T2T-CHM13v2.0", "T2T", "chrX chrY chrM"),
    ("chm13v1.1", "T2T", "chrX - chrM"),
    ("hs1", "T2T", "NC_060947.1 NC_060948.1"),
    ("t2t", "T2T", "CP068255.2 CP086569.2 CP068254.1"),
]


def contigs_of(build, names):
    x, y, *mitochondria = names.split()
    lengths = {"1": 200_000_000, x: SIZES[build][0], y: SIZES[build][1]}
    for name in mitochondria:
        is_old = build == "37" and name in ("chrM", "NC_001807.4")
        lengths[name] = 16_571 if is_old else 16_569
    return Contigs((name, length) for name, length in lengths.items() if name != "-")


def ploidy_of(contigs, **options):
    with warnings.catch_warnings(action="ignore"):  # of the contigs that a FASTA lacks
        return Ploidy(make_options("call", {"sex": "m=M,f=F"} | options), contigs, ["m", "f"])


@pytest.mark.parametrize(("name", "build", "names"), FASTAS)
def test_ploidy_and_the_kinds_of_contigs(name, build, names):
    contigs, has_y = contigs_of(build, names), "-" not in names
    ploidy, edge = ploidy_of(contigs, ploidy=name), locus_of(1, SIZES[build][2])
    assert ploidy.at(np.array([9, edge - 1, edge])).tolist() == [[2, 2], [2, 2], [1, 2]]
    mitochondria = [*range(2 + has_y, contigs.declared)]
    rest = ploidy.at(np.array([locus_of(one, 5) for one in range(2, contigs.declared)]))
    assert rest.tolist() == [[1, 0]] * has_y + [[1, 1]] * len(mitochondria)

    organelles = Organelles(contigs, None, {})
    assert organelles.declared() == mitochondria
    stretches = cut_genome(contigs, SexChromosomes(contigs, None, {}), organelles)
    loci = [edge - 1, edge, locus_of(1, SIZES[build][0] - 20_000)]
    loci += [locus_of(2, 1_000_000), locus_of(2, 3_000_000)] * has_y
    kinds = stretches.kinds[stretches.edges.searchsorted(loci, "right") - 1]
    assert kinds.tolist() == [REST, "X", REST] + [REST, "Y"] * has_y


def test_the_second_pseudoautosomal_region_of_t2t_runs_to_the_end():
    ploidy = ploidy_of(contigs_of("T2T", "X Y"), ploidy="CHM13")
    loci = locus_of(1) + np.array([153_925_833, 153_925_834, 154_259_565])
    assert ploidy.at(loci)[:, 0].tolist() == [1, 2, 2]


@pytest.mark.parametrize("names", ["chrX chrY", "NC_060947.1 -", "a b"])
def test_another_builds_x_is_refused_under_any_name(names):
    with pytest.raises(UsageError, match="give --ploidy T2T-CHM13"):
        ploidy_of(contigs_of("T2T", names), ploidy="GRCh38")


def test_the_user_may_name_a_contig():
    contigs = Contigs([("X", SIZES["38"][0]), ("circle", 17_069)])
    ploidy = ploidy_of(contigs, ploidy="GRCh38", chromosomes="MT=circle")
    assert ploidy.at(np.array([locus_of(1)])).tolist() == [[1, 1]]
