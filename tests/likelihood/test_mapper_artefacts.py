"""A SNP is no sure call if an indel that no read shows, or misplaced reads, would explain it."""

import random
import subprocess

import pysam
import pytest

from streamcall.genome.contigs import POSITION_MASK
from streamcall.likelihood.mapper_artefacts import with_artefact_odds
from streamcall.pipeline import calling
from tests.helpers.libraries import ANCIENT, records_of, truth_of
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import (
    call,
    f1_score,
    lines_of,
    simulate,
    snp_genotypes,
    system_tool,
    thorough,
)
from tests.naive.hidden_gaps import gap_odds

LEFT, RIGHT = random_sequence(60, seed=1), random_sequence(60, seed=2)
# What lies between those, in the reference and on the other haplotype.
INDELS = {
    "deletion": ("GATTCAG", ""),
    "insertion": ("", "TACCGTAAT"),
    "duplication": ("GATCA", "GATCAGATCA"),
    "homopolymer": ("T" * 11, "T" * 10),
    "microsatellite": ("CA" * 7, "CA" * 9),
}


def laid_across(known, other, tails=(4, 5, 5), mirrored=False):
    """A heterozygote's reference and reads. Those that reach far past the indel are lost."""
    reference, haplotype = LEFT + known + RIGHT, LEFT + other + RIGHT
    reads = [Read(start + 1, reference[start : start + 50]) for start in range(35, 55, 4)]
    if mirrored:
        shared = len(RIGHT) + min(len(known), len(other))
        return reference, reads + [
            Read(len(reference) - shared - tail + 1, haplotype[-shared - tail :][:40])
            for tail in tails
        ]
    ends = [len(LEFT) + min(len(known), len(other)) + tail for tail in tails]
    return reference, reads + [Read(end - 39, haplotype[end - 40 : end]) for end in ends]


def sure(case, **options):
    return [one.position for one in call(case, all_sites=False, **options) if one.GQ >= 20]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("kind", INDELS)
def test_reads_laid_across_an_indel_make_no_sure_snp(tmp_path, kind, mirrored):
    case = write_case(tmp_path, *laid_across(*INDELS[kind], mirrored=mirrored))
    assert sure(case, keep_misaligned=True) != []
    assert sure(case) == []


def test_the_likelihoods_stay_as_they_are(tmp_path):
    case = write_case(tmp_path, *laid_across(*INDELS["deletion"]))
    new, old = (call(case, format_fields="GT,AD,GL", keep_misaligned=x) for x in (False, True))
    assert [(one.AD, one.GL) for one in new] == [(one.AD, one.GL) for one in old]
    assert {one.GT for one in new} == {"0/0"} != {one.GT for one in old}


@pytest.mark.parametrize("changed", ["T", "TC"])
@pytest.mark.parametrize("tails", [(1, 2, 30), (8, 10, 12)])
def test_a_snp_that_its_reads_run_well_past_stays_sure(tmp_path, changed, tails):
    case = write_case(tmp_path, *laid_across("GA"[: len(changed)], changed, tails))
    assert sure(case) == [61, 62][: len(changed)]


@pytest.mark.parametrize(
    ("of_other", "of_known", "quality"),
    [([20, 23, 23], 37, 23), ([20, 23, 37], 37, None), ([23] * 3, 23, None), ([37] * 3, 60, None)],
)
def test_a_snp_is_no_surer_than_its_reads_places(tmp_path, of_other, of_known, quality):
    reads = [Read(1, LEFT + "G" + RIGHT, mapq=of_known) for _ in range(3)]
    reads += [Read(1, LEFT + "T" + RIGHT, mapq=mapq) for mapq in of_other]
    case = write_case(tmp_path, LEFT + "G" + RIGHT, reads)
    (new,), (old,) = (call(case, all_sites=False, keep_misaligned=x) for x in (False, True))
    assert old.GQ > 40 and (quality or old.GQ) == new.GQ


def test_a_listed_snp_is_believed(tmp_path):
    case = write_case(tmp_path, *laid_across(*INDELS["deletion"]))
    record = call(case, all_sites=False, keep_misaligned=True)[0]
    sites = tmp_path / "sites.tsv"
    sites.write_text("\t".join(["chr1", str(record.position), *record.alleles]) + "\n")
    assert sure(case, alleles=sites) == [record.position]


def scattered(seed, group=""):
    """Short reads over a repetitive reference, from haplotypes with SNPs and unaligned indels."""
    rng = random.Random(seed)
    reference = "".join(random_sequence(1 + at % 5, at) * (1 + at % 7 // 2) for at in range(120))
    reads = []
    for site in range(50, len(reference) - 50, 37):
        other = random_sequence(rng.randint(0, 3), rng.random())
        haplotype = reference[:site] + other + reference[site + rng.randint(0, 3) :]
        for number in range(7):
            start, end = site - rng.randint(3, 30), site + rng.randint(2, 9 if number < 3 else 30)
            bases = (haplotype if number < 3 else reference)[start:end]
            cigar = f"2M1D{len(bases) - 2}M" if number == 2 else ""
            qualities = rng.choices([15, 25, 37], k=len(bases))
            reads.append(Read(start + 1 - bool(cigar), bases, cigar, qualities, group=group))
    return reference, reads


@pytest.fixture
def found(monkeypatch):
    """Gathers the first sample's odds above 0 and its counts, by position from 0."""
    gathered = {}

    def watched(*arguments):
        sites = with_artefact_odds(*arguments)
        for row in sites.artefact_odds[:, :1].nonzero()[0]:
            position = int(sites.table["locus"][row] & POSITION_MASK)
            gathered[position] = sites.artefact_odds[row, 0], sites.samples["counts"][row, 0]
        return sites

    monkeypatch.setattr(calling, "with_artefact_odds", watched)
    return gathered


@pytest.mark.parametrize("seed", [1, thorough(2), thorough(3)])
def test_matches_the_plain_version(tmp_path, found, seed):
    reference, reads = scattered(seed)
    call(write_case(tmp_path, reference, reads), all_sites=False)
    assert len(found) > 10
    for site, (odds, counts) in list(found.items())[:: 3 if seed == 1 else 1]:
        others = [base for base, n in zip("ACGT", counts, strict=True) if n >= 2]
        expected = [gap_odds(reference, reads, site, x) for x in others if x != reference[site]]
        assert any(odds == pytest.approx(one, rel=1e-4, abs=1e-6) for one in expected)


@pytest.mark.parametrize("options", [{"all_sites": True}, thorough({"buffer_size": 150})])
def test_buffers_and_sets_of_sites_change_nothing(tmp_path, found, options):
    case = write_case(tmp_path, *scattered(4))
    usual = lines_of(case.sam, case.fasta, profile="none", max_depth=6)
    odds = {site: one for site, (one, _) in found.items()}
    found.clear()
    lines = lines_of(case.sam, case.fasta, profile="none", max_depth=6, **options)
    assert [line for line in lines if "\t0/0:" not in line and "\t./." not in line] == usual
    assert {site: one for site, (one, _) in found.items()} == odds != {}


def test_a_region_or_a_companion_changes_nothing(tmp_path, found):
    reference, reads = scattered(5, "own")
    case = write_case(tmp_path, reference, reads)
    call(case)
    alone = {site: one for site, (one, _) in found.items()}
    site = sorted(alone)[5]
    found.clear()
    call(case, region=f"chr1:{site + 1}-{site + 1}")
    assert found[site][0] == alone[site]
    both = write_case(tmp_path, reference, reads + scattered(6, "second")[1])
    both.sam.write_text(both.sam.read_text().replace("second\tSM:sample", "second\tSM:zother"))
    found.clear()
    assert len(call(both)[0].samples) == 2
    assert {site: one for site, (one, _) in found.items()} == alone


@pytest.mark.slow
def test_on_reads_that_bwa_has_mapped(tmp_path):
    bwa = system_tool("bwa")
    rates = {"theta": 0.005, "indel_rate": 0.004, "depth": 14}
    library = simulate(tmp_path, length=80_000, fastq=True, **rates, **ANCIENT)
    script = (
        f"{bwa} index sim.fa && {bwa} aln -n 0.01 -o 2 -l 16500 sim.fa sim.fq.gz > sim.sai && "
        f"{bwa} samse sim.fa sim.sai sim.fq.gz > sim.sam"
    )
    subprocess.run(script, shell=True, cwd=tmp_path, check=True, capture_output=True)
    pysam.sort("-o", str(library.bam), str(tmp_path / "sim.sam"))
    true, new = truth_of(library), records_of(library)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(calling, "with_artefact_odds", lambda sites, *_: sites)
        old = records_of(library)
    before, after = (snp_genotypes(one for one in own if one.GQ >= 20) for own in (old, new))
    assert 2 * len(after.items() - true.items()) < len(before.items() - true.items())
    assert len(after.items() & true.items()) >= 0.95 * len(before.items() & true.items())
    assert f1_score(snp_genotypes(new), true) > f1_score(snp_genotypes(old), true)
