"""Every output, on every set of published reads. Skipped where the data is absent."""

import csv
import json
import warnings

import pysam
import pytest

from streamcall import StreamcallWarning
from streamcall.config.outputs import OUTPUTS
from tests.helpers.analyses import sexes_from, shares_from
from tests.helpers.running import cli, need_package

pytestmark = pytest.mark.slow

# Each set's reads, and a region, as a consensus of 3 Gb would take too long. A set is run once:
# those with one sample get --psmcfa, and those with several --kinship.
SETS = {
    "anc_human_halfudg_jk2067": ("*.bam", "21:1-30000000"),
    "anc_human_mt_paired": ("*.bam", None),
    "anc_human_ss_oase": ("oase_chr9.bam", "9:1-10000000"),
    "anc_mammoth_mt": ("JK????.bam", None),
    "mod_1000g_3samples": ("*.bam", None),
    "mod_mtdna_1000g": ("HG03478*.bam", "MT:1-4000"),
    "mod_na12878_chr20_giab": ("*.bam", "chr20:10000000-10008000"),
    "mod_silverside_lowdepth_30": ("PANY_0[256].bam", "Mme_chr24:2558528-4558528:1-40000"),
}


def test_no_set_of_reads_is_left_out(data):
    assert {path.parent.name for path in data.glob("*/*.bam")} == {*SETS}


def list_sites(bam, reference, path):
    """A transversion under the middle of each of the first reads."""
    sites = {}
    with pysam.AlignmentFile(bam) as reads, pysam.FastaFile(reference) as fasta:
        for read in reads.head(300):
            if read.is_mapped:
                at = (read.reference_start + read.reference_end) // 2
                sites[read.reference_name, at + 1] = fasta.fetch(read.reference_name, at, at + 1)
    others = dict(zip("ACGT", "CATG", strict=True))
    rows = ((*site, base, others[base]) for site, base in sites.items() if base in others)
    path.write_text("".join("{}\t{}\t{}\t{}\n".format(*row) for row in rows))


@pytest.mark.parametrize("name", SETS)
def test_all_outputs_are_written_and_agree(data, tmp_path, monkeypatch, name):
    need_package("matplotlib")
    monkeypatch.setattr("streamcall.output.reports.page._MOST_GROUPS", 1)
    monkeypatch.setattr("streamcall.output.reports.page._MOST_SAMPLES", 1)
    pattern, region = SETS[name]
    bams = sorted((data / name).glob(pattern))
    (reference,) = (
        one for one in (data / name).glob("r*") if one.suffix in (".fa", ".fasta", ".gz")
    )
    if reference.name == "rCRS.fasta":  # the reads call it MT
        (tmp_path / "MT.fa").write_text(reference.read_text().replace(">rCRS", ">MT"))
        reference = tmp_path / "MT.fa"
    samples = set()
    for bam in bams:
        with pysam.AlignmentFile(bam) as reads:
            samples |= {group.get("SM", bam.stem) for group in reads.header.get("RG", [{}])}
    paths = {
        key: key + "_mqc.json" * (key == "multiqc")
        for key, output in OUTPUTS.items()
        if not (output.one_sample if len(samples) > 1 else output.compares_samples)
    }
    job = [*bams, "-f", reference, "--threads", "1", "-o", "calls.vcf"]
    job += ["--region", region] if region else []
    job += [f"--{key.replace('_', '-')}={path}" for key, path in paths.items()]
    if "kinship" in paths:
        list_sites(bams[0], reference, tmp_path / "sites")
        job += ["--alleles", "sites"]
    result = cli(*job, cwd=tmp_path)
    assert result.returncode == 0 and b"could not be drawn" not in result.stderr, result.stderr

    due = {path + end for key, path in paths.items() for end in OUTPUTS[key].endings or [""]}
    due |= {"calls.vcf", "plink.janno", "eigenstrat.janno", "POSEIDON.yml"}
    assert {path.name for path in tmp_path.iterdir()} - {"sites", "MT.fa"} == due

    def lines(name):
        return (tmp_path / name).read_text().splitlines()

    rows = [*csv.DictReader(lines("qc_output"), delimiter="\t")]
    names, snps = [row["sample"] for row in rows], len(lines("plink.bim"))
    assert {*names} == samples and len(lines("eigenstrat.geno")) == snps > 0
    assert (tmp_path / "plink.bed").stat().st_size == 3 + snps * -(-len(names) // 4)
    shown = json.loads((tmp_path / "multiqc_mqc.json").read_text())["data"]
    assert [shown[name]["genome_depth"] for name in names] == [float(row["depth"]) for row in rows]
    stats = json.loads((tmp_path / "stats").read_text())["samples"]
    assert [shown[name]["depth"] for name in names] == [one["mean_depth"] for one in stats]
    with warnings.catch_warnings(action="ignore", category=StreamcallWarning):
        for table in ("qc_output", "plink.fam", "eigenstrat.ind", "plink.janno"):
            assert [*sexes_from(tmp_path / table, names)] == names
        assert len(shares_from(tmp_path / "qc_output", names)) == len(names)


def test_the_report_of_a_library_whose_genome_has_no_theta(data, tmp_path):
    need_package("matplotlib")
    folder = data / "anc_human_halfudg_jk2067"
    job = ["qc", folder / "JK2067.bam", "-f", folder / "ref.fa.gz", "--threads", "1"]
    result = cli(*job, "--report", tmp_path / "r.html")
    assert result.returncode == 0 and b"could not be drawn" not in result.stderr, result.stderr
    assert "not estimated" in (tmp_path / "r.html").read_text()
