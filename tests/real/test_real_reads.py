"""Published reads, and ATLAS's own output. Skipped where the data is absent."""

import gzip
import math
import struct

import numpy as np
import pysam
import pytest

from tests.helpers.accuracy import agreement
from tests.helpers.running import (
    bcftools,
    cli,
    lines_of,
    parse_vcf,
    record_lines,
    vcf_of,
)
from tests.helpers.stages import sites_of

pytestmark = pytest.mark.slow

SETS = [
    "anc_human_halfudg_jk2067",
    "anc_human_mt_paired",
    "anc_human_ss_oase",
    "anc_mammoth_mt",
    "mod_1000g_3samples",
    "mod_na12878_chr20_giab",
    "mod_silverside_lowdepth_30",
]


def reference_of(folder):
    return next(path for path in (folder / "ref.fa", folder / "ref.fa.gz") if path.exists())


@pytest.mark.parametrize("name", SETS)
def test_every_set_runs_from_a_pipe(data, tmp_path, name):
    reference, bams = reference_of(data / name), sorted((data / name).glob("*.bam"))[:6]
    assert bams
    for bam in bams:
        buffer_size = 30_000 if bam == bams[0] else 300_000
        result = cli("-f", reference, stdin=pysam.view(str(bam)))
        assert result.returncode == 0, result.stderr
        (tmp_path / "x.vcf").write_bytes(result.stdout)
        viewed = bcftools("view", tmp_path / "x.vcf")
        assert viewed.stderr == ""
        assert (
            record_lines(viewed.stdout) == lines_of(bam, reference, buffer_size=buffer_size) != []
        )


@pytest.mark.parametrize(
    "path", ["anc_mammoth_mt/JK2782.paired.bam", "mod_na12878_chr20_giab/NA12878.bam"]
)
def test_cram_gives_the_same_records(data, path):
    bam, reference = data / path, reference_of((data / path).parent)
    cram = pysam.view("-C", "-T", str(reference), str(bam))
    assert lines_of(cram, reference) == lines_of(bam, reference) != []


@pytest.mark.parametrize(
    "path",
    [
        "anc_mammoth_mt/JK2782.paired.bam",
        "anc_human_ss_oase/oase_chr9.bam",
        "mod_na12878_chr20_giab/NA12878.bam",
    ],
)
def test_md_tags_give_the_same_genotypes(data, path):
    """Not always the same qualities: a tag cannot show a CpG that runs past its read's end."""
    bam, ploidy = data / path, 1 if "_mt/" in path else 2
    texts = (vcf_of(bam, fasta, ploidy=ploidy) for fasta in (reference_of(bam.parent), None))
    with_fasta, with_tags = (
        {(one.contig, one.position): one.bases for one in parse_vcf(text)} for text in texts
    )
    assert with_fasta
    assert len(with_fasta.items() ^ with_tags.items()) <= 0.01 * len(with_fasta)


def read_glf(path):
    """(position, depth, ten likelihoods as -1000 log10) for each site of a one-contig GLF."""
    content = gzip.decompress(path.read_bytes())
    at = 8 + struct.unpack_from("<I", content, 4)[0]
    at += 4 + struct.unpack_from("<I", content, at)[0] + 9
    position = 0
    for _, step, depth, _, *values in struct.iter_unpack("<BIHB10H", content[at:]):
        position += step
        yield position, depth, values


def test_all_ten_likelihoods_agree_with_atlas(data):
    golden = data / "error_models/atlas099_run/golden"
    positions, depths, expected = zip(*read_glf(golden / "s2.glf.gz"), strict=True)
    models = {"pmd": golden / "s2_PMD_input.txt", "recal": golden / "s2_recalibrationEM.txt"}
    sites = sites_of(golden / "s2.bam", golden / "s2.fasta", min_mapq=0, min_baseq=1, **models)
    assert tuple(sites["locus"]) == positions
    assert tuple(sites["counts"].sum(axis=1)) == depths
    found = np.minimum(sites["log_likelihoods"] * (-1000 / math.log(10)), 65535)
    assert np.abs(found - expected).max() <= 0.51


@pytest.mark.parametrize(
    "path",
    [
        "anc_mammoth_mt/JK2802.bam",
        "anc_human_mt_paired/sample.bam",
        "mod_na12878_chr20_giab/NA12878.bam",
    ],
)
@pytest.mark.parametrize("keep_overlaps", [True, False])
def test_depths_agree_with_samtools(data, tmp_path, path, keep_overlaps):
    """samtools adds up mates' qualities before it filters, so merging is compared unfiltered."""
    sam, reference = tmp_path / "reads.sam", reference_of((data / path).parent)
    # NA12878 has some records twice, which samtools would take for overlapping mates.
    sam.write_text("".join(dict.fromkeys(pysam.view("-h", str(data / path)).splitlines(True))))
    quality = 13 if keep_overlaps else 1
    only_bases = ["--no-output-ins"] * 2 + ["--no-output-del", "--no-output-ends"]
    flags = ["-Bx" if keep_overlaps else "-B", "-q20", f"-Q{quality}", "--ff=0xF04", *only_bases]
    expected = {}
    for line in pysam.mpileup(*flags, str(sam)).splitlines():
        _, position, _, _, bases, _ = line.split("\t")
        if depth := sum(base in "ACGT" for base in bases.upper()):
            expected[int(position)] = depth
    options = {"min_baseq": quality, "proper_pairs": True, "keep_overlaps": keep_overlaps}
    found = {r.position: r.DP for r in parse_vcf(vcf_of(sam, reference, all_sites=True, **options))}
    assert found.keys() == expected.keys()
    # samtools also drops a base whose mate has a deletion there.
    columns = pysam.mpileup("-Bx", "-Q0", *only_bases, str(sam)).splitlines()
    deleted = {int(line.split("\t")[1]) for line in columns if "*" in line.split("\t")[4]}
    differing = {site for site in found if found[site] != expected[site]}
    assert differing <= (set() if keep_overlaps else deleted)


@pytest.mark.parametrize(
    ("name", "end"), [("mod_1000g_3samples", 5000), ("mod_silverside_lowdepth_30", 100_000)]
)
def test_multiallelic_agrees_with_bcftools(data, tmp_path, name, end):
    bams, reference = sorted((data / name).glob("*.bam")), data / name / "ref.fa"
    targets = tmp_path / "start.bed"
    targets.write_text(f"{pysam.FastaFile(reference).references[0]}\t0\t{end}\n")
    filters = ["-B", "-I", "-q20", "-Q13", "-R", targets, "-f", reference]
    (tmp_path / "pileup.vcf").write_text(bcftools("mpileup", *filters, *bams).stdout)
    theirs = parse_vcf(bcftools("call", "-mv", "-a", "GQ", tmp_path / "pileup.vcf").stdout)
    options = {
        "method": "multiallelic",
        "profile": "none",
        "proper_pairs": True,
        "targets": targets,
    }
    shares = agreement(parse_vcf(vcf_of(bams, reference, **options)), theirs)
    assert min(shares["our sites that they call"], shares["their sites that we call"]) >= 0.95
    assert shares["equal genotypes"] >= 0.98
