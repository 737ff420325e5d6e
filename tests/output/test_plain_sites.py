"""Plain sites get no rows in --gvcf and --all-sites, which must not change a byte."""

import pytest

from streamcall.output.vcf.writer import VcfWriter
from streamcall.pipeline.selection import Selection
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import lines_of, parse_vcf, simulate

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
each_output = pytest.mark.parametrize("output", ["gvcf", "all_sites"])


def both_ways(reads, reference, **options):
    """The lines of a run, checked against those that it has with a row for every site."""
    split, start, sizes = Selection._split, VcfWriter.__init__, []

    def counted(*arguments):
        sizes.append((found := split(*arguments)).plain.size)
        return found

    def refusing(writer, *arguments):
        start(writer, *arguments)
        writer.takes_plain_sites = False

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Selection, "_split", counted)
        lines = lines_of(reads, reference, **options)
        assert sum(sizes) > 0
        sizes.clear()
        patch.setattr(VcfWriter, "__init__", refusing)
        assert lines_of(reads, reference, **options | {"buffer_size": 1 << 22}) == lines
        assert sizes == []
    return lines


@each_output
@pytest.mark.parametrize("depth", [1, 10, 90])
def test_at_any_depth(tmp_path, output, depth):
    reads = simulate(tmp_path, length=100_000 // depth, depth=depth, length_sd=10, min_quality=3)
    both_ways(reads.bam, reads.fasta, profile="half-udg", buffer_size=50_000, **{output: True})


@each_output
@pytest.mark.parametrize(
    "options",
    [
        {"window": 330, "buffer_size": 9000},
        {"theta": 0.4, "min_baseq": 0},
        {"theta": 0.0},
        {"indels": True, "buffer_size": 9000},
        {"haploid": "HLA:1-2", "indels": True},
        {"region": ["chr1:100-1290", "last:50-90"]},
        {"contamination": 0.1},
    ],
    ids=str,
)
def test_on_messy_reads(messy, output, options):
    both_ways(messy.sam, messy.fasta, profile="double-stranded", **options, **{output: True})


@pytest.mark.parametrize("method", ["mle", "multiallelic", "gatk"])
def test_with_each_method_of_a_gvcf(messy, method):
    both_ways(messy.sam, messy.fasta, profile="none", gvcf=True, method=method)


@each_output
def test_where_indels_are_called_and_the_ploidy_changes(tmp_path, output):
    reads = simulate(tmp_path, length=6000, depth=12, indel_rate=0.01, damage=0)
    (rules := tmp_path / "ploidy").write_text("chr1 1011 2007 * 1\nchr1 3003 3510 * 0\n")
    options = {"profile": "none", "indels": True, "ploidy_file": rules, "window": 700}
    both_ways(reads.bam, reads.fasta, buffer_size=30_000, **options, **{output: True})


@pytest.mark.slow
@pytest.mark.parametrize("window", [None, 70_070])
def test_plain_sites_are_marked_as_repeats(tmp_path, window):
    reads = simulate(tmp_path, length=200_000, hidden_copies=0.03)
    lines = both_ways(reads.bam, reads.fasta, profile="none", all_sites=True, window=window)
    assert sum("CollapsedRepeat" in line for line in lines) > 1000


def test_a_block_over_many_pieces_has_the_median_of_them_all(tmp_path):
    reference = random_sequence(900)
    reads = [Read(1, reference[:end]) for end in [900] * 40 + [460] * 3 + [200] * 9]
    case = write_case(tmp_path, reference, reads)
    (block,) = parse_vcf(
        "\n".join(both_ways(case.sam, case.fasta, profile="none", gvcf=True, buffer_size=8000))
    )
    assert (block.info, block.DP, block.MIN_DP) == ("END=900", 43, 40)
