"""A sample's qc row, theta and consensus are the same whatever else is in the run."""

import dataclasses
import io
import math
import random
from pathlib import Path

import pysam
import pytest

import streamcall
from streamcall.learning import learner
from streamcall.output.table_text import format_rows
from streamcall.repeats import finder
from streamcall.summaries import read_ends
from tests.helpers.libraries import truth_of
from tests.helpers.running import TRUE_DAMAGE, Simulation, lines_of, simulate, thorough, vcf_of

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")

SEED, DEPTH = 1, 12


@dataclasses.dataclass
class Cohort:
    """Libraries of one population with indels and collapsed repeats, made when first asked for."""

    simulation: Simulation

    def __post_init__(self):
        self._alone = {}
        with pysam.AlignmentFile(self.simulation.bam) as bam:
            self._contigs = bam.header.to_dict()["SQ"]
            self._reads = [*map(self._as_mapped, bam)]
        self._snps = {(contig, position - 1) for contig, position in truth_of(self.simulation)}

    @staticmethod
    def _as_mapped(read):
        """With a poorer mapping quality, and without a gap that lies near the read's end."""
        read.mapping_quality = 25
        if len(read.cigartuples) == 3 and read.cigartuples[-1][1] < 12:
            read.cigartuples = [(pysam.CMATCH, read.query_length)]
        return read

    def _is_kept(self, name, read):
        kind = name.rstrip("0123456789")
        if kind == "captured":
            sites = range(read.reference_start, read.reference_end)
            return any((read.reference_name, site) in self._snps for site in sites if site % 4 == 0)
        depth = {"deep": DEPTH, "shotgun": 5, "shallow": 1, "trace": 0.02, "empty": 0}[kind]
        return random.Random(f"{SEED} {name} {read.query_name}").random() < depth / DEPTH

    def file_of(self, *names):
        """One file with these samples. The deep one is another person than the rest."""
        path = self.simulation.bam.with_name("_".join(names) + ".bam")
        if not path.exists():
            header = {"SQ": self._contigs, "RG": [{"ID": one, "SM": one} for one in names]}
            with pysam.AlignmentFile(path, "wb0", header=header) as out:
                for read in self._reads:
                    group = read.get_tag("RG")
                    for name in names:
                        if (name == "deep") == group.startswith("sample1") and (
                            self._is_kept(name, read)
                        ):
                            read.set_tag("RG", name)
                            out.write(read)
                    read.set_tag("RG", group)
        return path

    def alone(self, name, **options):
        if (key := (name, *options.items())) not in self._alone:
            self._alone[key] = self.results([self.file_of(name)], **options)[name]
        return self._alone[key]

    def results(self, inputs, **options):
        """By sample: the lines of each output that are of that sample."""
        folder = self.simulation.bam.parent
        paths = {name: folder / name for name in ("qc_output", "theta_output", "consensus")}
        vcf_of(inputs, self.simulation.fasta, threads=1, **paths, **options)
        found = {}
        for name, column in (("qc_output", 0), ("theta_output", -1)):
            for line in paths[name].read_text().splitlines()[1:]:
                found.setdefault(line.split("\t")[column], {}).setdefault(name, []).append(line)
        for record in paths["consensus"].read_text().split(">")[1:]:
            found[record.partition("_")[0]].setdefault("consensus", []).append(record)
        return found


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    settings = {"length": 120_000, "contigs": 2, "depth": DEPTH, "samples": 2, "read_length": 80}
    settings |= {"heterozygosity": 0.002, "indel_rate": 0.001, "hidden_copies": 0.05}
    folder = tmp_path_factory.mktemp("cohort")
    return Cohort(simulate(folder, seed=SEED, **settings))


@pytest.fixture(autouse=True)
def small_budgets(monkeypatch):
    """So that these small libraries reach the limits that real ones do."""
    monkeypatch.setattr(learner, "WARM_UP", 200_000)
    monkeypatch.setattr(read_ends, "_ENOUGH_READS", 2000)


def assert_as_alone(cohort, inputs, names, **options):
    together = cohort.results(inputs, **options)
    for name in names:
        assert together[name] == cohort.alone(name, **options), name


@pytest.mark.parametrize(
    "names",
    [
        ("captured", "shotgun"),
        thorough(("shotgun", "captured")),
        thorough(("shotgun", "deep")),
        thorough(("empty", "deep", "shallow", "captured", "shotgun")),
    ],
    ids="-".join,
)
def test_beside_other_files(cohort, names):
    assert_as_alone(cohort, [*map(cohort.file_of, names)], {*names} - {"empty"})


@pytest.mark.slow
@pytest.mark.parametrize("names", [("deep", "shotgun"), ("shallow", "empty", "captured")])
def test_in_one_file(cohort, names):
    path = cohort.file_of(*names)
    reads = path if len(names) == 2 else io.BytesIO(path.read_bytes())
    assert_as_alone(cohort, [reads], {*names} - {"empty"})


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"min_pmds": -2, "region": "chr2", "remove_duplicates": True}],
    ids=["all", "some"],
)
def test_among_dozens(cohort, options):
    names = ["shotgun", "deep"]
    files = [*map(cohort.file_of, names)]
    for path in files:
        pysam.index(str(path))
    empty = cohort.file_of("empty")
    for number in range(22):
        files.insert(number % 3, empty.with_name(f"blank{number}.sam"))
        text = pysam.view("-h", "--no-PG", str(empty))
        files[number % 3].write_text(text.replace("empty", f"blank{number}"))
    assert_as_alone(cohort, files, names, **options)


@pytest.mark.slow
def test_among_too_many_to_wait_for_theta_stays_near(cohort, monkeypatch):
    files = [*map(cohort.file_of, ("deep", "empty"))]

    def heterozygosity(**options):
        rows = streamcall.qc(files, reference=cohort.simulation.fasta, threads=1, **options)
        return rows[0].heterozygosity

    expected = heterozygosity()
    monkeypatch.setattr(finder, "_MOST_CELLS", 2 * 6000)  # as among 500 samples
    assert heterozygosity() == pytest.approx(expected, rel=0.05)
    assert heterozygosity(no_site_filters=True) > 1.2 * expected


@pytest.mark.slow
def test_shards_that_end_with_windows_of_theta_give_one_pass(cohort, monkeypatch):
    """The prior's windows of three samples do not fill one of theta evenly."""
    monkeypatch.setattr("streamcall.config.options._WINDOW", 40_000)
    files = [*map(cohort.file_of, ("deep", "shotgun", "shallow"))]

    def records(region):
        return lines_of(files, cohort.simulation.fasta, pmd=TRUE_DAMAGE, region=region, threads=1)

    whole = records("chr1")
    assert records("chr1:1-40000") + records("chr1:40001") == whole
    assert any("CollapsedRepeat" in line for line in whole)


def test_a_capture_has_no_heterozygosity_beside_shotgun_data(cohort):
    files = [*map(cohort.file_of, ("captured", "shotgun"))]
    captured, shotgun = streamcall.qc(files, reference=cohort.simulation.fasta, threads=1)
    assert math.isnan(captured.heterozygosity) and "as after capture" in captured.notes
    assert shotgun.heterozygosity_low < 0.002 < 1.2 * shotgun.heterozygosity_high


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"all_sites": True, "prior": "theta", "sfs": Path("sfs"), "stats": Path("stats")},
        {"method": "mle", "indels": True, "plink": Path("plink"), "roh": Path("roh")},
        {"method": "maq"},
    ],
    ids=lambda options: options.get("method", "bayes"),
)
def test_whatever_else_is_asked_for(cohort, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files, fasta = [*map(cohort.file_of, ("shotgun", "shallow"))], cohort.simulation.fasta
    found = cohort.results(files, **options)
    rows = streamcall.qc(files, reference=fasta, threads=1)
    estimates = list(streamcall.estimate_theta(files, reference=fasta, threads=1))
    for row in rows:
        own = [one for one in estimates if one.sample == row.sample]
        assert found[row.sample]["qc_output"] == format_rows([row]).decode().splitlines()
        assert found[row.sample]["theta_output"] == format_rows(own).decode().splitlines()
        assert found[row.sample] == cohort.alone(row.sample)
