import base64
import csv
import html.parser
import json
import subprocess
import sys

import numpy as np
import pytest

from streamcall.output.reports.page import reasons
from streamcall.summaries import theta
from tests.helpers.making import Read, write_case
from tests.helpers.running import (
    cli,
    error_of,
    need_package,
    parse_vcf,
    qc_of,
    simulate,
    vcf_of,
)
from tests.helpers.stages import pileup_of


def stats_of(folder, reads, reference, **options):
    vcf = vcf_of(reads, reference, stats=folder / "s.json", **options)
    return json.loads((folder / "s.json").read_text()), parse_vcf(vcf)


@pytest.mark.slow
def test_the_numbers_are_those_of_the_other_outputs(simulated, tmp_path):
    options = {"all_sites": True, "window": 30_000, "theta_output": tmp_path / "theta.tsv"}
    stats, records = stats_of(tmp_path, simulated.bam, simulated.fasta, **options)
    (sample,) = stats["samples"]
    assert (stats["schema_version"], stats["warnings"]) == (1, [])
    assert sample["sites_by_depth"] == np.bincount([int(r.DP) for r in records]).tolist()
    assert sample["mean_depth"] == pytest.approx(stats["bases"]["used"] / len(records), rel=1e-5)
    assert sample["calls"]["variants"] == sum(r.GT not in ("0/0", "./.") for r in records)
    assert sample["calls"]["heterozygous"] == sum(len(set(r.bases)) == 2 for r in records)
    assert sum(stats["bases"].values()) == 2 * stats["bases"]["total"]
    rows = csv.DictReader((tmp_path / "theta.tsv").read_text().splitlines(), delimiter="\t")
    assert [(float(row["theta"]), float(row["theta_high"])) for row in rows] == [
        (one["theta"], one["theta_high"]) for one in [*sample["windows"], sample["genome"]]
    ]


def test_fitted_and_observed_rates_are_the_true_ones(tmp_path):
    reads = simulate(tmp_path, length=300_000, library="single-stranded", quality_scale=0.7)
    stats, _ = stats_of(tmp_path, reads.bam, reads.fasta)
    (group,) = stats["samples"][0]["read_groups"]
    true = 0.3 * np.exp(-0.3 * np.arange(25)) + 0.01
    for kind in ("fitted", "observed"):
        for end in group["damage"].values():
            np.testing.assert_allclose(end["C>T"][kind], true + 0.009, atol=0.02)
            assert max(end["G>A"][kind]) < 0.02
        quality = group["quality"]
        np.testing.assert_allclose(quality[kind], 0.7 * np.array(quality["stated"]), atol=1.2)


def test_observed_damage_matches_a_plain_count(messy, tmp_path):
    options = {"profile": "none", "keep_misaligned": True}
    counts = {name: np.zeros((2, 2, 25, 2)) for name in ("one", "two")}
    for (contig, position), molecules in pileup_of(messy.sam, messy.fasta).items():
        reference = messy.contigs[contig][position].upper()
        bases = [molecule[0].base for molecule in molecules]
        if reference not in "CG" or max(map(bases.count, {"C": "AG", "G": "CT"}[reference])) >= max(
            2, 0.2 * len(bases)
        ):
            continue
        for seen, *_ in molecules:
            is_g = (reference == "G") != (seen.reverse != seen.second)
            for end, distance in enumerate(
                (seen.cycle, seen.distance_to_fragment_end)[:: -1 if seen.second else 1]
            ):
                if distance < 25:
                    is_changed = reference + seen.base in ("CT", "GA")
                    counts[seen.group][end, int(is_g), distance] += 1, is_changed
    stats, _ = stats_of(tmp_path, messy.sam, messy.fasta, buffer_size=700, **options)
    for group in stats["samples"][0]["read_groups"]:
        found = [
            [
                (one["bases"], np.array(one["observed"], float) * one["bases"])
                for one in end.values()
            ]
            for end in group["damage"].values()
        ]
        np.testing.assert_allclose(np.swapaxes(found, 2, 3), counts[group["name"]], atol=1e-3)


def test_listed_variants_are_not_taken_for_damage_nor_listed_indels_for_missing(tmp_path):
    reads = simulate(tmp_path, length=200_000, theta=0.005, indel_rate=0.001)
    stats, records = stats_of(tmp_path, reads.bam, reads.fasta, alleles=reads.truth, indels=True)
    (sample,) = stats["samples"]
    observed = sample["read_groups"][0]["damage"]["five_prime"]["C>T"]["observed"]
    assert observed[0] == pytest.approx(0.31, abs=0.03) and max(observed[20:]) < 0.025
    snps = [record for record in records if {*map(len, record.alleles)} == {1}]
    assert sample["calls"]["sites"] == len(snps) < len(records)
    assert sample["calls"]["missing"] == sum(record.GT == "./." for record in snps)


def test_many_windows_are_thinned_evenly(simulated, tmp_path, monkeypatch):
    monkeypatch.setattr(theta, "_MOST_ESTIMATES", 6)
    stats, _ = stats_of(tmp_path, simulated.bam, simulated.fasta, window=10_000)
    starts = [window["start"] for window in stats["samples"][0]["windows"]]
    assert (stats["window_step"], starts) == (4, [0, 40_000, 80_000, 20_000, 60_000])


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.images, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            kind, data = dict(attributes)["src"].split(",")
            assert kind == "data:image/svg+xml;base64"
            self.images.append(base64.b64decode(data).decode())

    def handle_data(self, data):
        self.text += data + " "


@pytest.mark.slow
def test_the_page(simulated, tmp_path):
    need_package("matplotlib")
    name = '<script>"$x$" & é'
    outputs = ["--report", tmp_path / "r.html", "--stats", tmp_path / "s.json"]
    cli(simulated.bam, "-f", simulated.fasta, "--sample", name, "--profile", "none", *outputs)
    page, stats = Page(tmp_path / "r.html"), json.loads((tmp_path / "s.json").read_text())
    assert not page.tags & {"script", "link", "a"} and name in page.text
    (warning,) = stats["warnings"]
    assert "does not fit" in warning and warning in page.text
    assert f"{stats['bases']['low_baseq']:,}" in page.text
    assert f"{stats['samples'][0]['genome']['theta']:.3g}" in page.text
    molecules, identity, library, genome = page.images
    assert (
        "read length" in molecules and "rate of X" in identity and "as in ancient DNA" in page.text
    )
    assert "stated quality" in library and "chr2" in genome


@pytest.mark.slow
@pytest.mark.parametrize("command", ["call", "theta"])
@pytest.mark.parametrize("reads", [[], [Read(1, "ACGT")]])
def test_a_page_of_next_to_nothing(tmp_path, command, reads):
    need_package("matplotlib")
    case = write_case(tmp_path, "ACGTACGT", reads)
    result = cli(command, "-q", case.sam, "-f", case.fasta, "--report", tmp_path / "r.html")
    assert result.returncode == 0 and result.stderr.count(b"\n") == 1 + len(reads), result.stderr
    assert "not estimated" in Page(tmp_path / "r.html").text


@pytest.mark.slow
def test_a_plot_that_fails_is_a_gap_and_a_warning(messy, tmp_path, monkeypatch):
    need_package("matplotlib")
    from streamcall.output.reports import plots

    for name in ("molecule_plot", "identity_plot", "library_plot"):
        monkeypatch.setattr(plots, name, lambda data: b"<svg/>")
    monkeypatch.setattr(plots, "genome_plot", lambda sample: 1 / 0)
    outputs = ["-o", "qc.tsv", "--report", "r.html", "--stats", "s.json"]
    result = cli("qc", messy.sam, "-f", messy.fasta, "--profile", "none", *outputs, cwd=tmp_path)
    words = '"Depth and theta of sample" could not be drawn (ZeroDivisionError'
    page = Page(tmp_path / "r.html")
    assert result.returncode == 0 and words in result.stderr.decode() and words in page.text
    assert len(page.images) == 4 and "Filters" in page.text
    assert len((tmp_path / "qc.tsv").read_text().splitlines()) == 2


@pytest.mark.slow
def test_unknown_numbers_break_no_part_of_the_page(messy, tmp_path):
    need_package("matplotlib")
    from streamcall.output.reports import page

    document, _ = stats_of(tmp_path, messy.sam, messy.fasta, profile="none")
    (sample,) = document["samples"]
    sample["genome"] |= dict.fromkeys(["theta", "theta_low", "theta_high", "heterozygosity"])
    sample["windows"][0] |= {"theta": 0.001, "theta_low": 0, "theta_high": None}
    sample["reference_bias"] |= {"alt_share": 0.5, "alt_share_high": None}
    sample["roh"] = {"share": 1.0, "heterozygosity_outside": None, "runs": []}
    sample["read_groups"] = []
    text = "".join(page._sections(document))
    assert text.count("<img") == 3 and "not estimated" in text and "hold 100.0%" in text


@pytest.mark.slow
def test_long_names_stay_apart_in_plots():
    need_package("matplotlib")
    from streamcall.output.reports.plots import labels_of

    names = ["chr1", "scaffold_100", "scaffold_1001", "scaffold_1002", "long_a_long_name"]
    labels = labels_of([*names, "long_b_long_name"], 12)
    assert labels[:2] == names[:2] and len({*labels}) == 6 and labels[2].endswith("_1001")


def test_no_sample_is_lent_anothers_reason():
    notes = {"a": "sex: no X", "b": "sex: too few reads | depth: no lengths", "c": "sex: no X"}
    assert [*reasons([{"name": name, "qc": {"notes": one}} for name, one in notes.items()])] == [
        "depth (b): no lengths.",
        "sex (a, c): no X.",
        "sex (b): too few reads.",
    ]


def test_multiqcs_columns_are_those_of_the_qc_table(tmp_path):
    reads = [Read(1, "ACGT" * 10, contig=name) for name in ("chr1", "chr1", "chrX", "chrM")]
    case = write_case(tmp_path, dict.fromkeys(["chr1", "chrX", "chrM"], "ACGT" * 100), reads)
    (row,) = qc_of(case.sam, case.fasta, profile="none", multiqc=tmp_path / "a_mqc.json")
    shown = json.loads((tmp_path / "a_mqc.json").read_text())["data"]["reads"]
    assert shown["genome_depth"] == row.depth == 120 / 800
    assert (shown["covered_sites"], shown["depth"]) == (120, pytest.approx(4 / 3, 1e-5))
    (tmp_path / "sites").write_text("chr1 1 A C\n")
    given = {"alleles": tmp_path / "sites", "multiqc": tmp_path / "a_mqc.json"}
    vcf_of(case.sam, case.fasta, profile="none", **given)  # which reads only the listed sites
    assert "genome_depth" not in json.loads((tmp_path / "a_mqc.json").read_text())["data"]["reads"]


def test_a_missing_extra_is_named_before_any_work(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nsys.modules['matplotlib'] = sys.modules['snakemake'] = None\n"
    )
    for arguments, package in ((["--report", "r"], "matplotlib"), (["workflow"], "snakemake")):
        result = cli(*arguments, "absent.bam", environment={"PYTHONPATH": str(tmp_path)})
        assert f"pip install {package}" in error_of(result, status=2)


@pytest.mark.slow
def test_multiqc_reads_it(simulated, tmp_path):
    need_package("multiqc")
    for name in ("first", "second"):
        outputs = ["--multiqc", f"{name}_mqc.json", "--stats", "s.json"]
        cli(simulated.bam, "-f", simulated.fasta, "--sample", name, *outputs, cwd=tmp_path)
    command = [sys.executable, "-m", "multiqc", "--no-version-check", "--no-ai", "--strict", "."]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    table = (tmp_path / "multiqc_data/multiqc_general_stats.txt").read_text().splitlines()
    rows = list(csv.DictReader(table, delimiter="\t"))
    assert [row["Sample"] for row in rows] == ["first", "second"]
    values = {key.rpartition("-")[2]: value for key, value in rows[1].items()}
    (sample,) = json.loads((tmp_path / "s.json").read_text())["samples"]
    assert float(values["heterozygosity"]) == sample["genome"]["heterozygosity"]
    assert float(values["damage"]) == pytest.approx(31, abs=2)


@pytest.mark.slow
def test_multiqc_plots_damage_lengths_and_sex(male, tmp_path):
    need_package("multiqc")
    (row,) = qc_of(
        male.bam,
        male.fasta,
        sample="a/b",
        chromosomes="MT=chr2",
        multiqc_tables=tmp_path / "tables",
    )
    command = [sys.executable, "-m", "multiqc", "--no-version-check", "--no-ai", "--strict", "."]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    def shown(name):
        with (tmp_path / f"multiqc_data/{name}.txt").open() as file:
            (found,) = csv.DictReader(file, delimiter="\t")
        return found

    assert float(shown("multiqc_sexdeter_metrics")["RateY"]) == pytest.approx(row.y_rate, rel=1e-4)
    assert float(shown("multiqc_mtnucratio")["mt_cov_avg"]) == pytest.approx(row.mt_depth, rel=1e-4)
    assert float(shown("fiveprime_misinc_plot")["0"][4:-1]) == pytest.approx(
        100 * row.damage_5p, abs=1
    )
    assert len(shown("length-distribution-Forward")) > 20
