import pytest

from streamcall import StreamcallWarning, UsageError
from tests.helpers.accuracy import indel_genotypes
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import (
    TRUE_DAMAGE,
    bcftools,
    call,
    f1_score,
    lines_of,
    parse_vcf,
    record_lines,
    simulate,
    vcf_of,
)

LEFT, RIGHT = random_sequence(39, seed=1) + "G", "T" + random_sequence(59, seed=2)
REFERENCE = LEFT + "CACACA" + RIGHT
METHODS = ["bayes", "mle", "multiallelic", "gatk"]


def plain(count):
    return [Read(1, REFERENCE) for _ in range(count)]


def gapped(count, cigar, middle):
    return [Read(1, LEFT + middle + RIGHT, cigar) for _ in range(count)]


def variants(folder, reads, reference=REFERENCE, **options):
    records = call(
        write_case(folder, reference, reads), **{"all_sites": False, "indels": True} | options
    )
    return [(record.position, *record.alleles, record.GT, record.AD) for record in records]


@pytest.mark.parametrize("method", METHODS)
def test_gaps_are_left_aligned_and_merged(tmp_path, method):
    deleted = gapped(3, "44M2D60M", "CACA") + gapped(3, "41M2D63M", "CACA")
    inserted = gapped(3, "46M2I60M", "CACACACA") + gapped(2, "43M2I63M", "CACACACA")
    assert variants(tmp_path, deleted + plain(5), method=method) == [
        (40, "GCA", "G", "0/1", [5, 6])
    ]
    assert variants(tmp_path, inserted, method=method) == [(40, "G", "GCA", "1/1", [0, 5])]
    ((position, reference, *others, genotype, depths),) = variants(
        tmp_path, deleted + inserted, method=method
    )
    assert (position, reference, others, genotype, depths) == (
        40,
        "GCA",
        ["G", "GCACA"],
        "1/2",
        [0, 6, 5],
    )


def test_reads_without_the_gap_in_their_cigar_count_too(tmp_path):
    """Clipped at it, or forced through it; and one that ends inside the repeat says nothing."""
    bases = LEFT + "CACA" + RIGHT
    reads = [
        *gapped(1, "40M2D64M", "CACA"),
        Read(1, bases[:54], "44M10S"),
        Read(1, bases[:49]),
        Read(1, bases[:43]),
    ]
    (record,) = call(
        write_case(tmp_path, REFERENCE, reads), all_sites=False, indels=True, method="mle"
    )
    assert (record.GT, record.AD, record.DP) == ("1/1", [0, 3], 4)


def test_the_longest_gaps(tmp_path):
    extra = random_sequence(49, seed=5) + "T"
    assert variants(tmp_path, gapped(4, "40M50I66M", extra + "CACACA")) == [
        (40, "G", "G" + extra, "1/1", [0, 4])
    ]
    long = LEFT + extra + "CACACA" + RIGHT
    assert variants(tmp_path, gapped(4, "40M50D66M", "CACACA"), long) == [
        (40, "G" + extra, "G", "1/1", [0, 4])
    ]
    assert variants(tmp_path, gapped(4, "40M51I66M", extra + "TCACACA")) == []


def test_a_gap_counts_for_less_in_a_long_repeat(tmp_path):
    def quality(copies):
        reads = [Read(1, LEFT + "A" * (copies - 1) + RIGHT, f"40M1D{copies + 59}M")]
        case = write_case(tmp_path, LEFT + "A" * copies + RIGHT, reads)
        return call(case, all_sites=False, indels=True, method="mle")[0].PL[0]

    assert quality(1) > quality(8) + 10 > quality(16) + 20


def test_damage_is_no_evidence_for_an_indel(tmp_path):
    """Deleting the G puts an A on it, as damage at a read's end does."""
    reference = random_sequence(30, seed=3) + "TGA" + RIGHT
    witnesses = [Read(1, reference[:31] + reference[32:], "31M1D61M")]
    ends = [Read(1, reference[:31] + "A") for _ in range(3)]
    depths = [
        variants(tmp_path, witnesses + ends, reference, method="mle", **model)[0][-1]
        for model in ({"profile": "none"}, {"pmd": "Empiric[0.6,0]"})
    ]
    assert depths == [[0, 4], [0, 1]]


def test_overlapping_mates_count_once(tmp_path):
    reads = [
        Read(1, LEFT + "CACA" + RIGHT, "40M2D64M", flag=flag, name=f"m{n}")
        for n in range(3)
        for flag in (65, 145)
    ]
    assert variants(tmp_path, reads)[0][-1] == [0, 3]


@pytest.mark.parametrize("method", METHODS)
def test_a_snp_under_a_deletion(tmp_path, method):
    changed = [Read(1, LEFT + "CGCACA" + RIGHT) for _ in range(6)]
    snp = variants(tmp_path, gapped(6, "40M2D64M", "CACA") + changed, method=method)[1]
    assert snp[:4] == (42, "A", "G", "1/.")
    # A stray read under a homozygous deletion makes no SNP.
    found = variants(tmp_path, gapped(40, "40M2D64M", "CACA") + changed[:1], method=method)
    assert [record[:4] for record in found] == [(40, "GCA", "G", "1/1")]


def test_any_ploidy(tmp_path):
    reads = gapped(15, "40M2D64M", "CACA") + plain(45)
    assert variants(tmp_path, reads, method="gatk", ploidy=4)[0][3] == "0/0/0/1"
    assert variants(tmp_path, reads[:17], ploidy=1)[0][3] == "1"


def test_gatk_calls_them_unless_told_not_to(tmp_path):
    reads = gapped(4, "40M2D64M", "CACA")
    assert len(variants(tmp_path, reads, method="gatk", indels=None)) == 1
    assert variants(tmp_path, reads, method="gatk", indels=False) == []
    with pytest.warns(StreamcallWarning, match="indels are not called"):
        vcf_of(
            Read(1, "A", name="r", tags=("MD:Z:1",))
            .line()
            .replace("r", "@SQ\tSN:chr1\tLN:5\nr", 1),
            None,
            method="gatk",
        )


@pytest.mark.parametrize(
    "options", [{"method": "maq"}, {"method": "random-base"}, {"format_fields": "GT,AP"}]
)
def test_other_methods_refuse(messy, options):
    with pytest.raises(UsageError, match="--indels"):
        call(messy, indels=True, **options)


@pytest.mark.parametrize("method", METHODS)
def test_listed_indels(tmp_path, method):
    rows = [
        (40, "rs1", "G", "T"),
        (40, "rs2", "GCA", "G,GCACA"),
        (60, "rs3", REFERENCE[59], REFERENCE[59] + "TTAA"),
        (110, "rs4", "A", "AT"),
    ]
    lines = "".join("chr1\t{}\t{}\t{}\t{}\t.\t.\t.\n".format(*row) for row in rows)
    (tmp_path / "x.vcf").write_text("##fileformat=VCFv4.2\n" + lines)
    case = write_case(tmp_path, REFERENCE + "A" * 10, gapped(6, "44M2D60M", "CACA") + plain(6))
    found = lines_of(case.sam, case.fasta, alleles=tmp_path / "x.vcf", indels=True, method=method)
    assert [tuple(line.split("\t")[1:5]) for line in found] == [
        (str(at), *rest) for at, *rest in rows
    ]
    records = parse_vcf("\n".join(found))
    assert [(r.GT, r.AD) for r in records[1:]] == [
        ("0/1", [6, 6, 0]),
        ("0/0", [12, 0]),
        ("./.", [0, 0]),
    ]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    settings = {
        "samples": 2,
        "paired": True,
        "read_length": 80,
        "length_sd": 30,
        "indel_rate": 0.004,
    }
    return simulate(
        tmp_path_factory.mktemp("cohort"), length=40_000, contigs=2, depth=15, **settings
    )


@pytest.mark.parametrize("method", METHODS)
def test_simulated_indels_are_right_normalised_and_in_order(cohort, tmp_path, method):
    text = vcf_of(cohort.bam, cohort.fasta, indels=True, method=method, pmd=TRUE_DAMAGE)
    records, truth = parse_vcf(text), parse_vcf(cohort.truth.read_text())
    for column in range(2):
        called, true = (indel_genotypes(r.sample(column) for r in one) for one in (records, truth))
        assert f1_score(called, true) > 0.93
    assert records == sorted(records, key=lambda record: (record.contig, record.position))
    (tmp_path / "x.vcf").write_bytes(text)
    normalised = bcftools("norm", "-c", "e", "-f", cohort.fasta, tmp_path / "x.vcf").stdout
    assert record_lines(normalised) == record_lines(text)


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize("options", [{"max_depth": 6}, {"method": "gatk", "all_sites": True}])
def test_buffers_and_regions_change_nothing(cohort, options):
    options = options | {"indels": True, "pmd": TRUE_DAMAGE, "window": 500}
    whole = lines_of(cohort.bam, cohort.fasta, **options)
    assert lines_of(cohort.bam, cohort.fasta, buffer_size=100_000, **options) == whole
    start = lines_of(cohort.bam, cohort.fasta, buffer_size=8000, region="chr1:1-5000", **options)
    assert start == [one for one in whole if one[:4] == "chr1" and int(one.split()[1]) <= 5000]
    regions = [f"chr1:{start + 1}-{start + 1000}" for start in range(0, 20_000, 2000)]
    part = lines_of(cohort.bam, cohort.fasta, region=regions, **options)
    assert part == [
        line
        for line in whole
        if line.startswith("chr1") and (int(line.split()[1]) - 1) % 2000 < 1000
    ]


@pytest.mark.slow
@pytest.mark.bounds
def test_messy_reads_in_any_contig_order(messy):
    options = {"indels": True, "profile": "none", "prior": "flat"}
    expected = lines_of(messy.sam, messy.fasta, **options)
    order = ["last", "chr1", "HLA:1-2"]
    stream = "".join(
        read.line() for read in sorted(messy.reads, key=lambda read: order.index(read.contig))
    )
    assert lines_of(stream, messy.fasta, buffer_size=200, **options) == sorted(
        expected, key=lambda line: order.index(line.split()[0])
    )


@pytest.mark.slow
@pytest.mark.bounds
def test_a_gvcf_still_covers_every_position(messy, tmp_path):
    options = {"indels": True, "gvcf": True, "profile": "none"}
    text = vcf_of(messy.sam, messy.fasta, **options)
    assert lines_of(messy.sam, messy.fasta, buffer_size=300, **options) == record_lines(text)
    records = parse_vcf(text)
    indels = [record for record in records if max(map(len, record.alleles[:-1])) > 1]
    assert len(indels) > 20
    for record in indels:
        alleles = len(record.alleles)
        assert record.alleles[-1] == "<NON_REF>" and None not in record.PL
        assert (len(record.AD), len(record.PL)) == (alleles, alleles * (alleles + 1) // 2)
    ends = [
        int(r.note("END")) if "END" in r.info else r.position + len(r.alleles[0]) - 1
        for r in records
    ]
    covered = [
        (r.contig, at)
        for r, end in zip(records, ends, strict=True)
        for at in range(r.position, end + 1)
    ]
    assert list(dict.fromkeys(covered)) == [
        (name, at + 1) for name, bases in messy.contigs.items() for at in range(len(bases))
    ]
