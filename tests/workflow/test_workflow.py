import contextlib
import gzip
import os
import signal
import subprocess
import time

import pysam
import pytest

import streamcall
from streamcall.config.commands import make_options
from streamcall.config.options import Options
from streamcall.config.outputs import OUTPUTS
from streamcall.pipeline.run import Run
from streamcall.workflow.plan import make_plan
from streamcall.workflow.settings import Job
from tests.helpers.running import (
    COMMAND,
    TRUE_DAMAGE,
    cli,
    error_of,
    lines_of,
    need_package,
    record_lines,
    simulate,
)
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workflow") / "it's {my} $data"
    return simulate(folder, length=90_000, contigs=3, depth=6, samples=2, indel_rate=0.002)


@pytest.mark.parametrize(
    ("given", "shards"),
    [
        ({"all_sites": True}, 9),
        ({"indels": True, "method": "multiallelic"}, 9),
        ({"region": ["chr1:12001-25000", "chr3"], "haploid": "chr3"}, 5),
        ({"gvcf": True, "sample": "all"}, 3),
        ({"alleles": "sites.vcf"}, 9),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(lacks other|not SNPs)")
def test_shards_give_the_records_of_one_pass(reads, tmp_path, monkeypatch, given, shards):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sites.vcf").write_text(reads.truth.read_text() + "other\t5\t.\tA\tC\n")
    given = given | {"profile": "double-stranded", "window": 5000}
    options = Options(reference=reads.fasta, **given)
    plan = make_plan(Job([str(reads.bam)], {}, "", ""), options, 12_000)
    found = []
    for shard in plan.shards:
        with Run(reads.bam, options, use_md=True, shard=shard) as run:
            found += record_lines(b"".join(run.vcf("")))
    assert len(plan.shards) == shards
    assert found == lines_of(reads.bam, reads.fasta, **given)


def test_a_killed_run_resumes_and_equals_one_pass(reads, tmp_path):
    need_package("snakemake")
    shared = [reads.bam, "-f", reads.fasta, "--window", "10000", "-q"]
    arguments = ["workflow", *shared, "-o", "all of it.vcf.gz", "--theta-output", "theta.tsv"]
    arguments += ["--shard-size", "30000", "--threads", "1", "--", "--cores", "1"]
    with subprocess.Popen([COMMAND, *arguments], cwd=tmp_path, start_new_session=True) as process:
        while len(list(tmp_path.glob("*.work/*/shards/[0-9].summaries"))) < 2:
            assert process.poll() is None
            time.sleep(0.02)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert not (tmp_path / "all of it.vcf.gz").exists()
    profiles = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.work/*/profiles/*")}
    assert sorted(path.name for path in profiles) == ["sample1.json", "sample2.json"]

    result = cli(*arguments, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert profiles == {path: path.stat().st_mtime_ns for path in profiles}
    assert (tmp_path / "all of it.vcf.gz.tbi").exists()

    folder = next(iter(profiles)).parent
    whole = cli(*shared, "--profile", folder, "--theta-output", "whole.tsv", cwd=tmp_path)
    gathered = gzip.decompress((tmp_path / "all of it.vcf.gz").read_bytes())
    assert record_lines(gathered) == record_lines(whole.stdout) != []
    assert (tmp_path / "theta.tsv").read_text() == (tmp_path / "whole.tsv").read_text()


@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_every_output_is_gathered_to_that_of_one_pass(male, tmp_path):
    """The list has its contigs in another order than the reads."""
    lines = male.panel.read_text().splitlines(keepends=True)
    (sites := tmp_path / "sites.vcf").write_text(
        "".join(sorted(lines, key=lambda line: line[:4] == "chr1"))
    )
    given = {"reference": str(male.fasta), "alleles": str(sites), "frequencies": str(male.panel)}
    given |= {"pmd": TRUE_DAMAGE, "contamination": 0.1, "window": 50_000, "chromosomes": "MT=chr2"}
    given |= {name: name for name in OUTPUTS}
    given |= {"kinship": None, "sfs": None}  # tests/analyses has these two in shards
    given |= {"report": None, "multiqc": "a_mqc.json"}
    found, expected = gathered_and_whole(male.bam, given, 100_000, tmp_path)
    assert found == expected and {"qc_output", "plink.janno", "sexdeterrmine.json"} <= found.keys()


def test_each_sample_of_one_file_is_learnt_from_its_own_damaged_reads(reads, tmp_path):
    for sample_index, name in enumerate(["sample1", "sample2"]):
        alone = tmp_path / f"{name}.bam"
        pysam.view("-b", "-r", f"{name}.rg1", "-o", str(alone), str(reads.bam), catch_stdout=False)
        given = {"reference": reads.fasta, "min_pmds": 1.0}
        with Run(reads.bam, make_options("call", given), use_md=True) as run:
            found = run.learn(sample_index=sample_index)
        expected = streamcall.learn_profile(alone, sample=name, **given)
        assert found.to_json() == expected.to_json()


def test_other_options_or_inputs_never_reuse_a_result(reads, tmp_path):
    (bed := tmp_path / "mask.bed").write_text("chr1\t1\t5\n")

    def identity(**given):
        return make_plan(
            Job([str(reads.bam)], given, "x", ""), make_options("call", given), 10**8
        ).identity()

    first = identity(mask=str(bed))
    assert first == identity(mask=str(bed), threads=3) != identity(mask=str(bed), min_mapq=1)
    bed.write_text("chr1\t1\t50\n")
    assert first != identity(mask=str(bed))


def test_the_executor_reaches_snakemake(reads, tmp_path):
    need_package("snakemake")
    result = cli("workflow", reads.bam, "-o", "x.vcf", "--executor", "dryrun", cwd=tmp_path)
    assert b"learn_1" in result.stderr and b"dry-run" in result.stderr
    assert not (tmp_path / "x.vcf").exists()


def test_what_is_refused_before_any_job(reads, tmp_path):
    need_package("snakemake")
    assert "give -o" in error_of(cli("workflow", reads.bam), status=2)
    result = cli("workflow", reads.bam, "-f", reads.fasta, "-o", tmp_path / "x", "--gvcf")
    assert "takes one sample" in error_of(result, status=2)
    assert "has no profile for sample1" in error_of(cli(reads.bam, "--profile", tmp_path))
