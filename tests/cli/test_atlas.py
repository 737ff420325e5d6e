import gzip
import json
import shlex
import warnings

import numpy as np
import pytest

import streamcall
from streamcall.cli.main import main
from streamcall.config.options import Options
from streamcall.errors import StreamcallWarning
from streamcall.model.importers.recognise import given_models
from streamcall.model.profile import Profile
from streamcall.output import atlas_models
from streamcall.reads.samples import ReadGroup
from streamcall.support.documents import Node
from tests.helpers.making import Read, pile, write_case
from tests.helpers.running import (
    TRUE_DAMAGE,
    cli,
    lines_of,
    parse_vcf,
    record_lines,
    simulate,
    vcf_of,
)
from tests.helpers.stages import sites_of

FILTERS = {"min_mapq": 0, "min_baseq": 1, "proper_pairs": True}
FILTERS |= {"keep_overlaps": True, "keep_misaligned": True}
READS = "bam=example.bam fasta=example.fasta"
NEW_READS = "--bam example.bam --fasta example.fasta"
MODELS = "recal=example_recalibrationEM.txt pmdFile=example_PMD_input_Empiric.txt"
LIBRARIES = {
    "double": {"read_groups": 2},
    "single": {"library": "single-stranded"},
    "cut short": {"fragment_length": 55, "length_sd": 15.0},
    "paired": {"paired": True, "fragment_length": 70},
}


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    common = {"length": 40_000, "contigs": 2, "depth": 6, "quality_scale": 0.8}
    return {
        name: simulate(tmp_path_factory.mktemp("library"), **common | settings)
        for name, settings in LIBRARIES.items()
    }


@pytest.fixture
def library(request, libraries):
    return libraries[getattr(request, "param", "double")]


@pytest.fixture
def atlas(library, tmp_path, monkeypatch, capsys):
    """Runs a line in a folder with example.bam and example.fasta. Returns the lines of stderr."""
    (tmp_path / "example.bam").symlink_to(library.bam)
    (tmp_path / "example.fasta").symlink_to(library.fasta)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamcall.cli.main.tune_process", lambda: None)

    def run(line, status=0):
        found = main(["atlas", *shlex.split(line), "--silent" if "--" in line else "silent"])
        lines = capsys.readouterr().err.splitlines()
        assert found == status, lines
        return lines

    return run


def text_of(name):
    with gzip.open(name, "rt") as file:
        return file.read()


def table_of(name):
    heading, *rows = (line.split("\t") for line in text_of(name).splitlines())
    return [dict(zip(heading, row, strict=True)) for row in rows]


def test_the_manuals_examples(atlas):
    assert atlas(f"task=PMD {READS}") == []
    atlas(f"task=recal {READS} pmdFile=example_PMD_input_Empiric.txt")
    examples = {
        "MaximumLikelihood": (
            f"task=call method=MLE {READS} infoFields=DP formatFields=GT,AD,AB,AI,DP,GQ,PL {MODELS}"
        ),
        "MaximumAPosteriori": (
            f"task=call method=Bayesian prior=theta fixedTheta=0.001 {READS} "
            f"formatFields=GT,AD,AB,AI,DP,GQ,GP infoFields=DP equalBaseFreq {MODELS}"
        ),
    }
    for (name, line), last in zip(examples.items(), ("PL", "GP"), strict=True):
        [note] = atlas(line)
        assert "only variant sites" in note and "printAll" in note
        vcf = text_of(f"example_{name}.vcf.gz")
        records = parse_vcf(vcf)
        assert "\tFORMAT\texample\n" in vcf and len(records) > 20
        assert list(records[0].samples[0]) == ["GT", "AD", "AB", "AI", "DP", "GQ", last]
        assert all(one.GT != "0/0" and one.info == f"DP={one.DP:.0f}" for one in records)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "old_task", "names", "options"),
    [
        ("MLE", "callMLE", "MaximumLikelihood maximumLikelihood", {"method": "mle"}),
        (
            "Bayesian",
            "callBayes",
            "MaximumAPosteriori maximumAPosteriori",
            {"prior": "theta", "format_fields": "GT,DP,AD,GQ,GP"},
        ),
        ("allelePresence", "allelePresence", "", {"method": "allele-presence"}),
        ("randomBase", "randomBaseCaller", "", {"method": "random-base", "pmd": "none"}),
        ("majorityBase", "majorityBaseCaller", "", {"method": "majority-base", "pmd": "none"}),
    ],
)
def test_every_spelling_gives_the_engines_calls(atlas, library, method, old_task, names, options):
    legacy, new = names.split() or (method, method)
    base = FILTERS | {"pmd": TRUE_DAMAGE, "all_sites": True, "equal_rates": True, "sample": "x"}
    base |= {"info_fields": "none", "region": "chr2"} | (
        {} if names else {"format_fields": "GT,DP"}
    )
    expected = lines_of(library.bam, library.fasta, **base | options)
    assert len(expected) > 19_000
    rest = f"{READS} pmd={TRUE_DAMAGE} chr=chr2 printAll"
    new_rest = f"{NEW_READS} --pmd {TRUE_DAMAGE} --chr=chr2 --printAll --sampleName x"
    for line, name in {
        f"task=call method={method} {rest} out=a indName=x": f"a_{legacy}",
        f"task={old_task} {rest} out=x": f"x_{legacy}",
        f"call --method {method} {new_rest}": f"example_calls_{new}",
        f"--out b --task call --method {method} {new_rest}": f"b_calls_{new}",
    }.items():
        atlas(line)
        assert record_lines(text_of(f"{name}.vcf.gz")) == expected


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ("method=Bayesian prior=unif", {"method": "bayes", "prior": "flat"}),
        (
            "method=Bayesian fixedTheta=0.02 equalBaseFreq",
            {"method": "bayes", "prior": "theta", "theta": 0.02, "equal_base_freq": True},
        ),
        ("minQual=25 trim5=2 trim3=5", {"min_baseq": 25, "trim5": 2, "trim3": 5}),
        (
            "readUpToDepth=3 fixedSeed=7 noTriallelic",
            {"max_depth": 3, "seed": 7, "no_triallelic": 1},
        ),
        ("haploid=chr1", {"haploid": "chr1"}),
    ],
)
def test_keys_reach_the_engine(atlas, library, tmp_path, keys, options):
    atlas(f"task=call {READS} formatFields=GT,GQ {keys}")
    base = FILTERS | {"method": "mle", "profile": "none", "sample": "example"}
    base |= {"format_fields": "GT,GQ", "info_fields": "none"}
    expected = lines_of(library.bam, library.fasta, **base | options)
    assert record_lines(text_of(*tmp_path.glob("*.vcf.gz"))) == expected != []


def test_gvcf_and_alleles(atlas, tmp_path):
    assert atlas(f"task=call method=gVCF {READS} pmd={TRUE_DAMAGE}") == []
    lines = record_lines(text_of("example_gVCF.vcf.gz"))
    assert all("<NON_REF>" in line for line in lines) and "END=20000" in lines[-1]
    case = write_case(tmp_path / "case", "ACGTA", [Read(3, "A"), Read(3, "G")])
    (tmp_path / "sites").write_text("Chr Pos Ref Alt\nchr1 3 G A\nchr1 4 T C\n")
    assert atlas(f"call --bam {case.sam} --alleles sites --out listed") == []
    records = parse_vcf(text_of("listed_calls_maximumLikelihood.vcf.gz"))
    assert [(one.alleles, one.GT) for one in records] == [(["G", "A"], "0/1"), (["T", "C"], "./.")]


@pytest.mark.parametrize(
    ("keys", "depth"),
    [
        ("", 5),
        ("minMQ=1", 4),
        ("--filterMQ (0,255]", 4),
        ("--filterBaseQual 3,", 4),
        ("maxQual=93 minDepth=0", 5),
        ("keepDuplicates", 6),
        ("keepImproperPairs keepSecondary", 7),
        ("--keepAllReads", 8),
        ("keepOnlyFwd", 4),
        ("keepOnlyRev", 1),
        ("keepOnlyFirst", 4),
        ("keepOnlySecond", 1),
    ],
)
def test_filters(atlas, tmp_path, keys, depth):
    mates = {"name": "pair", "mate_position": 3}
    reads = [Read(3, "G", flag=flag) for flag in (0, 0x400, 0x100, 0x41)]
    reads += [Read(3, "G", mapq=0), Read(3, "G", quality=2), Read(3, "G", quality=0)]
    reads += [Read(3, "G", flag=99, template_length=1, **mates)]
    reads += [Read(3, "G", flag=147, template_length=-1, **mates)]
    case = write_case(tmp_path / "case", "ACGTA", reads)
    atlas(f"task=call bam={case.sam} fasta={case.fasta} printAll {keys}")
    assert [one.DP for one in parse_vcf(text_of(*case.folder.glob("*.vcf.gz")))] == [depth]


def test_inline_curves_and_overriding_a_file(atlas, tmp_path):
    def calls(keys):
        atlas(f"task=call {READS} {keys}")
        return record_lines(text_of("example_MaximumLikelihood.vcf.gz"))

    groups = ("sample1.rg1", "sample1.rg2")
    (tmp_path / "pmd").write_text("".join(f"{one} {TRUE_DAMAGE} Empiric[0.1]\n" for one in groups))
    inline = calls(f"pmdCT={TRUE_DAMAGE} pmdGA=Empiric[0.1]")
    assert inline == calls("pmdFile=pmd") != calls(f"pmdCT={TRUE_DAMAGE}")
    recal = "intercept[1];quality:polynomial[1]"
    for name, entry in {
        "both": {"pmd": "CT5:0.3", "recal": recal},
        "one": {"pmd": "CT5:0.3"},
    }.items():
        (tmp_path / name).write_text(json.dumps(dict.fromkeys(groups, entry)))
    assert calls("RGInfo=both pmd=GA3:0.2") == calls(f"pmd=GA3:0.2 recal={recal}")
    assert calls("RGInfo=one") == calls("pmd=CT5:0.3") != calls("RGInfo=both")


def test_theta_tables(atlas, library, tmp_path):
    options = FILTERS | {"pmd": TRUE_DAMAGE}
    atlas(f"task=estimateTheta bam=example.bam pmd={TRUE_DAMAGE} window=1.5e4")
    atlas(f"theta --bam example.bam --pmd {TRUE_DAMAGE} --window 15000")
    legacy, new = table_of("example_theta_estimates.txt.gz"), table_of("example_theta.txt.gz")
    assert " ".join(legacy[0]) == (
        "Chr start end depth fracMissing fracTwoOrMore pi(A) pi(C) pi(G) pi(T) "
        "theta_MLE theta_C95_l theta_C95_u LL"
    )
    *windows, whole = streamcall.estimate_theta(
        library.bam, window=15_000, equal_rates=True, **options
    )
    records = parse_vcf(vcf_of(library.bam, library.fasta, all_sites=True, **options))
    assert len(windows) == 4
    for old, row, fit in zip(legacy, new, windows, strict=True):
        inside = [one for one in records if one.contig == fit.contig]
        depths = np.array([one.DP for one in inside if fit.start < one.position <= fit.end])
        size = fit.end - fit.start
        assert [old["Chr"], old["start"], old["end"]] == [fit.contig, str(fit.start), str(fit.end)]
        counts = [int(row[key]) for key in ("numSites", "numSitesData", "numSites2x+")]
        assert counts == [size, len(depths), (depths > 1).sum()]
        found = [old[key] for key in ("depth", "fracMissing", "fracTwoOrMore", "theta_MLE")]
        expected = [depths.sum() / size, 1 - counts[1] / size, counts[2] / size, fit.theta]
        assert list(map(float, [*found, row["expHetMLE"]])) == pytest.approx(
            [*expected, fit.heterozygosity], rel=1e-5
        )

    atlas(f"theta --bam example.bam --pmd {TRUE_DAMAGE} --window 15000 --genomeWide")
    [row] = table_of("example_theta.txt.gz")
    assert (row["Chr"], row["Start"], row["numSites"]) == ("genome-wide", "-", "40000")
    assert int(row["numSites2x+"]) == sum(one.DP > 1 for one in records)
    assert float(row["thetaMLE"]) == pytest.approx(whole.theta, rel=1e-5)
    (tmp_path / "some.bed").write_text("chr1\t1000\t6000\n")
    atlas("task=theta bam=example.bam regions=some.bed")
    [row] = table_of("example_theta_estimates.txt.gz")
    assert row["Chr"] == "regions" and 5 < float(row["depth"]) < 7
    [warning] = atlas("task=theta bam=example.bam window=19500")
    assert "(2 here)" in warning and len(table_of("example_theta_estimates.txt.gz")) == 2


def distance_from_profile(library, **models):
    """The mean difference, in phred, of the likelihoods within 60 of the best."""
    profile = streamcall.learn_profile(library.bam, reference=library.fasta, **FILTERS)
    learnt, found = (
        sites_of(library.bam, library.fasta, **FILTERS, **one)["log_likelihoods"] * 10 / np.log(10)
        for one in ({"profile": profile}, models)
    )
    return np.abs(learnt - found)[learnt > -60].mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "function", "model"),
    [
        ("double", "Empiric", ""),
        ("double", "Exponential", "model=qualFuncPosFuncContext"),
        ("double", "Empiric", "model=qualFuncPosFunc"),
        ("double", "Empiric", "model=qualFuncPosSpecific"),
        ("paired", "Empiric", ""),
    ],
    indirect=["library"],
)
def test_legacy_files_give_the_learnt_likelihoods(atlas, library, function, model):
    assert atlas(f"task=estimatePMD {READS}") == atlas(f"task=recal bam=example.bam {model}") == []
    pmd, recal = f"example_PMD_input_{function}.txt", "example_recalibrationEM.txt"
    distance = distance_from_profile(library, pmd=pmd, recal=recal)
    assert distance < 0.3
    assert distance_from_profile(library, pmd=pmd) > 3 * distance


@pytest.mark.slow
@pytest.mark.parametrize("library", ["double", "single", "cut short"], indirect=True)
def test_read_group_info_gives_the_learnt_likelihoods(atlas, library):
    assert atlas(f"estimateErrors {NEW_READS}") == []
    distance = distance_from_profile(library, profile="example_RGInfo.json")
    assert distance < 0.3
    assert atlas(f"call {NEW_READS} --RGInfo example_RGInfo.json --printAll") == []
    vcf = vcf_of(
        library.bam,
        library.fasta,
        profile="example_RGInfo.json",
        method="mle",
        all_sites=True,
        **FILTERS,
    )
    found = parse_vcf(text_of("example_calls_maximumLikelihood.vcf.gz"))
    assert [one.GQ for one in found] == [one.GQ for one in parse_vcf(vcf)]


@pytest.mark.parametrize(
    ("library", "task", "words"),
    [
        ("single", "PMD", "cannot hold single-stranded damage"),
        ("cut short", "PMD", "full-length reads"),
        ("paired", "estimateErrors", "no 3' damage"),
    ],
    indirect=["library"],
)
def test_what_a_format_cannot_hold_is_warned_of(atlas, task, words):
    [warning] = atlas(f"task={task} {READS}")
    assert words in warning and "sample1.rg1" in warning


def group_of(name, **library):
    document = {"format": "streamcall-profile", "version": 1, "pooled": library}
    qualities = np.bincount([12, 23, 37], minlength=64).astype(float)
    return atlas_models.Group(
        name, Profile(Node(document, "test"))._contents.pooled, qualities, 0.0, 0.0
    )


@pytest.mark.parametrize(
    "name", ["plain", "", "with space", 'a"b', "#1", "a,", ";a", "a[", "a[1]", "{a", "a //b"]
)
def test_three_qualities_and_odd_names_survive_exactly(tmp_path, name):
    shifts = np.zeros(64)
    shifts[[12, 23, 37]] = [-1, 0.5, 3]
    terms = {"quality": shifts.tolist(), "cycle": [1, 0.5, 0, 0, 0.2]}
    groups = [group_of(name, first_mate=terms, five_prime={"C>T": [0.3, 0.1]})]
    groups += [group_of("other")] if name else []
    (tmp_path / "pmd").write_text(atlas_models.damage_files(groups, 50)[0])
    (tmp_path / "recal").write_text(atlas_models.recalibration_file(groups, "qualFuncPosSpecific"))
    (tmp_path / "json").write_text(atlas_models.read_group_info(groups))
    learnt = groups[0].library.recalibration[0]
    for pmd, recal in (("pmd", "recal"), ("json", "json")):
        models = given_models(Options(pmd=tmp_path / pmd, recal=tmp_path / recal))
        damage, found = models.for_read_group(ReadGroup(name, name, 0, 0))[0]
        assert damage.from_start[:3, 0] == pytest.approx([0.3, 0.1, 0])
        found, expected = (one.quality[[12, 23, 37], None] + one.cycle for one in (found, learnt))
        np.testing.assert_allclose(found, expected, atol=0.01)


def test_legacy_files_cannot_mix_reads_with_and_without_a_group():
    with pytest.warns(StreamcallWarning, match="without a read group"):
        text = atlas_models.damage_files([group_of(name) for name in ("a", "", "b")], 50)[1]
    assert [line.split()[0] for line in text.splitlines()] == ["a", "b"]


def test_a_rough_fit_is_warned_of():
    context = {"context": [1.0, -1.0, -1.0, 1.0, -1.0, 1.0, 1.0, -1.0] * 2}
    groups = [group_of("a", first_mate=context, five_prime={"C>T": [0.3] * 4})]
    with pytest.warns(StreamcallWarning, match="not exponential"):
        atlas_models.damage_files(groups, 50)
    with pytest.warns(StreamcallWarning, match="qualFuncPosFunc holds the error rates only"):
        atlas_models.recalibration_file(groups, "qualFuncPosFunc")
    with pytest.warns(StreamcallWarning, match="context only roughly"):
        atlas_models.read_group_info(groups)
    with warnings.catch_warnings(action="error"):
        atlas_models.recalibration_file(groups, "qualFuncPosFuncContext")


def test_only_empiric_and_length(atlas, tmp_path):
    atlas(f"task=PMD {READS} onlyEmpiric length=20")
    [path] = tmp_path.glob("*PMD*")
    assert [line.count(",") for line in path.read_text().splitlines()] == [19] * 4


def test_a_failed_task_says_why_and_leaves_nothing(atlas, tmp_path):
    case = pile(tmp_path / "case", "G", "GGA")
    [error] = atlas(f"task=recal bam={case.sam}", status=1)
    assert "no MD tags" in error and error.endswith("give the reference with fasta")
    assert "too few usable bases" in atlas(f"task=PMD bam={case.sam} fasta={case.fasta}", 1)[-1]
    assert {path.name for path in case.folder.iterdir()} <= {"reads.sam", "ref.fa", "ref.fa.fai"}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("bam=x", "no task is given"),
        ("task=splitMerge bam=x", "the task splitMerge is not supported"),
        ("simulate --bam x", "the task simulate is not supported"),
        ("task=call", "name them with bam"),
        ("call --bam", "--bam needs a value"),
        ("task=call bam=-", "give out"),
        ("task=call bam=x bam=y", "bam is given twice"),
        ("task=call bam=x maxDepth=5", "maxDepth is not supported"),
        ("task=call bam=x maxQual=40", "maxQual is not supported"),
        (
            "call --bam x --filterPMDS 3,",
            "--filterPMDS is not supported; use `streamcall --min-pmds`",
        ),
        ("call --bam x --filterMQ 20,40", "--filterMQ '20,40': an upper limit"),
        ("call --bam x --method consensify", "--method 'consensify'"),
        ("task=callMLE bam=x method=Bayesian", "has its own method"),
        ("task=call bam=x ploidy=file", "--ploidy-file"),
        ("task=theta bam=x window=windows.bed", "a file of windows"),
        ("task=recal bam=x alleles=y", "alleles is not supported"),
        ("task=call bam=x minMQ=high", "minMQ 'high': give a number"),
        ("task=call bam=x minMQ=300", "minMQ: 300 is out of range"),
        ("task=call bam=x formatFields=GT,GP", "formatFields: there is no GP"),
        ("task=call bam=x printAll=false", "printAll takes no value"),
        ("task=call bam=x pmd=none pmdFile=y", "pmd and pmdFile set the same thing"),
        ("task=call bam=x keepOnlyFwd keepOnlyRev", "leave no reads"),
        (f"task=call {READS} printAll pmdCT=steep", "'steep' is not a damage function"),
    ],
)
def test_refusals(atlas, line, words):
    [error] = atlas(line, status=2)
    assert words in error


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("verbose", "verbose is ignored"),
        ("minmq=30", "minmq is unknown, and ignored; did you mean minMQ?"),
        ("--colour red", "--colour is unknown"),
        ("length=20", "length is ignored: the task call does not use it"),
        ("fixedTheta=0.1", "fixedTheta is ignored: MLE has no prior"),
        ("method=randomBase pmdFile=x", "pmdFile is ignored: randomBase only counts bases"),
    ],
)
def test_warnings(atlas, tmp_path, keys, words):
    case = pile(tmp_path / "case", "G", "GGA")
    [warning] = atlas(f"task=call bam={case.sam} fasta={case.fasta} printAll {keys}")
    assert warning.startswith("streamcall: warning: ") and words in warning


def test_advice_on_a_missing_model_fits_this_command(atlas):
    [warning] = atlas(f"task=call {READS} printAll pmd=Empiric[0.01]")[:1]
    assert warning.endswith("learn one with the task estimateErrors")


def test_the_installed_command_reads_a_pipe(library, tmp_path):
    result = cli(
        "atlas", "task=PMD", "bam=-", "out=x", stdin=library.bam.read_bytes(), cwd=tmp_path
    )
    assert result.returncode == 0 and result.stdout == b""
    assert b"wrote x_PMD_input_Empiric.txt, x_PMD_input_Exponential.txt" in result.stderr


@pytest.mark.parametrize(
    ("line", "status"), [("--help", 0), ("", 2), ("task=call bam=x minMQ=300", 2)]
)
def test_help_and_usage_errors_do_not_import_numba(line, status):
    result = cli("atlas", *line.split(), environment={"PYTHONPROFILEIMPORTTIME": "1"})
    assert result.returncode == status and (b"estimateErrors" in result.stdout) == (status == 0)
    assert b"streamcall.cli.atlas.keys" in result.stderr
    assert b"numba" not in result.stderr and b"numpy" not in result.stderr
