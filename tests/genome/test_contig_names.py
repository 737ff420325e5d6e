"""Every option that names contigs treats their spellings alike."""

import pytest

from streamcall import InputError, StreamcallWarning, UsageError
from tests.helpers.making import Read, write_case
from tests.helpers.running import call, parse_vcf, vcf_of

pytestmark = pytest.mark.filterwarnings("ignore:the VCF has no contig lines")

# What each option is given to name a contig, and the calls if that is chrX.
USES = {
    "region": ("{}", "chrX 1/1"),
    "haploid": ("{}", "chr2 1/1 chrX 1"),
    "targets": ("{}\t0\t4\n", "chrX 1/1"),
    "mask": ("{}\t0\t4\n", "chr2 1/1"),
    "ploidy_file": ("{} 1 4 M 1\n", "chr2 1/1 chrX 1"),
    "alleles": ("{} 2 A C\n", "chrX 1/1"),
}


@pytest.fixture
def case(tmp_path):
    contigs = dict.fromkeys(["chr2", "chrX"], "AAAA")
    reads = [Read(2, "C", contig=name, tags=("MD:Z:0A0",)) for name in [*contigs] * 5]
    return write_case(tmp_path, contigs, reads)


def naming(case, option, *names):
    text = "".join(map(USES[option][0].format, names))
    if not text.endswith("\n"):
        return {option: text}
    (case.folder / option).write_text(text)
    return {option: case.folder / option}


def as_text(records):
    return " ".join(f"{record.contig} {record.GT}" for record in records)


def without_header(case, **options):
    return as_text(parse_vcf(vcf_of(case.body, None, profile="none", method="mle", **options)))


@pytest.mark.parametrize("option", USES)
@pytest.mark.parametrize("name", ["chrX", "X", "ChrX"])
def test_a_contig_is_found_under_its_usual_names(case, option, name):
    assert as_text(call(case, method="mle", **naming(case, option, name))) == USES[option][1]


def test_a_region_under_another_name_is_found_through_the_index(case):
    text = vcf_of(case.converted("bam", indexed=True), case.fasta, region="2", profile="none")
    assert as_text(parse_vcf(text)) == "chr2 1/1"


@pytest.mark.parametrize("option", ["region", "haploid"])
def test_a_code_is_refused_with_the_name_that_it_stands_for(case, option):
    with pytest.raises(UsageError, match=r"no contig '23' .*did you mean chrX\?"):
        call(case, **{option: "23"})


@pytest.mark.parametrize("option", USES)
@pytest.mark.filterwarnings("error:.*no read is on")
def test_without_header_or_reference_another_spelling_is_refused(case, option):
    assert without_header(case, **naming(case, option, "chrX")) == USES[option][1]
    with pytest.raises(InputError, match="its contig X is chrX in the reads; write chrX"):
        without_header(case, **naming(case, option, "X"))


def test_one_option_does_not_vouch_for_another(case):
    with pytest.raises(InputError, match="mask: its contig X is chrX"):
        without_header(case, region="chrX", **naming(case, "mask", "X"))


def test_a_file_may_hold_both_spellings(case):
    assert without_header(case, **naming(case, "ploidy_file", "X", "chrX")) == "chr2 1/1 chrX 1"


def test_a_mask_that_meets_no_read_is_mentioned(case):
    with pytest.warns(StreamcallWarning, match="mask: no read is on any of its contigs"):
        assert without_header(case, **naming(case, "mask", "NC_000023")) == "chr2 1/1 chrX 1/1"


def test_a_code_is_no_misspelling_where_reads_have_that_number(tmp_path):
    reads = [Read(2, "C", contig=name, tags=("MD:Z:0A0",)) for name in ["23", "X"] * 5]
    case = write_case(tmp_path, dict.fromkeys(["23", "X"], "AAAA"), reads)
    assert without_header(case, **naming(case, "alleles", "23")) == "23 1/1"
