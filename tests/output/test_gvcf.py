import itertools
import statistics
import subprocess

import pysam
import pytest

from tests.helpers.running import bcftools, call, lines_of, parse_vcf, system_tool, vcf_of

OPTIONS = {"gvcf": True, "profile": "none"}
BANDS = [1, 10, 20, 30, 40, 50, 60, 99]


def end_of(record):
    return int(record.info[4:]) if record.info.startswith("END=") else record.position


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {"chr1": (1, 1500), "empty": (1, 100), "HLA:1-2": (1, 700), "last": (1, 400)}),
        (
            {"haploid": "last", "method": "mle"},
            {"chr1": (1, 1500), "empty": (1, 100), "HLA:1-2": (1, 700), "last": (1, 400)},
        ),
        ({"region": ["chr1:100-1490", "empty:5-9"]}, {"chr1": (100, 1490), "empty": (5, 9)}),
    ],
)
def test_every_position_is_covered_once(messy, options, expected):
    lines = lines_of(messy.sam, messy.fasta, **OPTIONS, **options)
    assert lines_of(messy.body, messy.fasta, buffer_size=300, **OPTIONS, **options) == lines
    records = parse_vcf("\n".join(lines))
    covered = [(r.contig, at) for r in records for at in range(r.position, end_of(r) + 1)]
    assert covered == [
        (name, at) for name, (first, last) in expected.items() for at in range(first, last + 1)
    ]
    for record in records:
        base, alleles = (
            messy.contigs[record.contig][record.position - 1].upper(),
            len(record.alleles),
        )
        assert (record.alleles[0], record.alleles[-1]) == (
            base if base in "ACGT" else "N",
            "<NON_REF>",
        )
        is_haploid = options.get("haploid") == record.contig
        assert len(record.PL) == (alleles if is_haploid else alleles * (alleles + 1) // 2)
        assert record.GQ is None or record.GQ <= 99
        assert alleles == 2 or len(record.AD) == alleles


def test_blocks_sum_up_their_sites(messy):
    sites = {(r.contig, r.position): r for r in call(messy, method="mle")}
    records = parse_vcf(vcf_of(messy.sam, messy.fasta, method="mle", **OPTIONS))
    for record in (record for record in records if record.contig != "chr1"):  # that one has Ns
        inside = [
            sites.get((record.contig, at)) for at in range(record.position, end_of(record) + 1)
        ]
        if len(record.alleles) > 2:
            assert (record.bases, record.PL[:3]) == (inside[0].bases, inside[0].PL[:3])
        elif record.GT == "./.":
            assert all(site is None or site.GT == "./." for site in inside)
            assert (record.GQ, record.PL) == (0, [0, 0, 0])
        else:
            qualities = [min(site.GQ, 99) for site in inside]
            assert {site.GT for site in inside} == {"0/0"}
            assert (record.GQ, min(record.PL[1], 99)) == (min(qualities),) * 2
            assert len({sum(quality >= band for band in BANDS) for quality in qualities}) == 1
            depths = [site.DP for site in inside]
            assert (record.DP, record.MIN_DP) == (statistics.median_low(depths), min(depths))
    for one, following in itertools.pairwise(records):
        if one.contig == following.contig and len(one.alleles + following.alleles) == 4:
            bands = [(r.GT, sum(band <= r.GQ for band in BANDS)) for r in (one, following)]
            assert bands[0] != bands[1]


def test_the_header(messy, tmp_path):
    text = vcf_of(messy.sam, messy.fasta, **OPTIONS)
    for line in (
        b"##ALT=<ID=NON_REF,",
        b"##GVCFBlock20-30=minGQ=20(inclusive),maxGQ=30(exclusive)\n",
    ):
        assert line in text
    (tmp_path / "x.vcf").write_bytes(text)
    assert bcftools("view", tmp_path / "x.vcf").stderr == ""


@pytest.mark.slow
def test_picard_reads_it(simulated, tmp_path):
    picard = system_tool("PicardCommandLine")
    text = vcf_of(simulated.bam, simulated.fasta, gvcf=True, haploid="chr2")
    (tmp_path / "x.g.vcf").write_bytes(text)
    # Through BCF, so that htsjdk has to decode every field.
    command = [picard, "VcfFormatConverter", "I=x.g.vcf", "O=x.bcf", "REQUIRE_INDEX=false"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    command = [picard, "VcfFormatConverter", "I=x.bcf", "O=y.vcf", "REQUIRE_INDEX=false"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    def essentials(path):
        return [
            (r.contig, r.start, r.stop, r.alleles, r.samples[0]["GT"])
            for r in pysam.VariantFile(path)
        ]

    assert essentials(tmp_path / "y.vcf") == essentials(tmp_path / "x.g.vcf")


@pytest.mark.parametrize("prior", ["reference", "theta"])
def test_a_site_is_in_a_block_only_if_its_call_and_its_likelihoods_allow(messy, prior):
    options = {"prior": prior, "theta": 0.3}
    sites = {(r.contig, r.position): r for r in call(messy, **options) if r.alleles[0] != "N"}
    records = parse_vcf(vcf_of(messy.sam, messy.fasta, **options, **OPTIONS))
    own = {(r.contig, r.position): r for r in records if len(r.alleles) > 2}
    for key, site in sites.items():
        if key in own:
            assert (own[key].bases, own[key].GQ) == (site.bases, min(site.GQ, 99))
        else:
            assert site.GT == "./." or (site.GT, site.PL[0]) == ("0/0", 0)
