"""A message names a cause that was checked, and a remedy that can be typed as printed."""

import ast
import re
import shlex

import pysam
import pytest

from streamcall.cli.atlas import keys
from streamcall.cli.atlas.translation import Translation, read_words
from streamcall.cli.parser import PARSERS
from streamcall.config.commands import make_options
from streamcall.errors import InputError, StreamcallWarning
from streamcall.workflow.plan import make_plan
from streamcall.workflow.settings import Job
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import ROOT, cli, error_of, vcf_of, warnings_in

BASES = random_sequence(3000)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z\d-]*(?![\w-])")
AS_STATED = ("--profile", "none", "--threads", "1", "-q")


def case_of(folder, contig="chr1", step=10, **fields):
    starts = range(0, len(BASES) - 50, step)
    reads = [Read(at + 1, BASES[at : at + 50], contig=contig, **fields) for at in starts]
    return write_case(folder, {contig: BASES}, reads)


def said(*arguments):
    return cli(*arguments).stderr.decode()


def sentences_in(path):
    """The texts with several words in a source file, but for docstrings."""
    nodes = [*ast.walk(ast.parse(path.read_text()))]
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = (
        node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings
    )
    sentences = (text for text in texts if isinstance(text, str) and " " in text)
    return [
        re.sub(r"var\(--\w+\)|^--\w+: $", "", text) if path.parent.name == "reports" else text
        for text in sentences
    ]


@pytest.mark.slow
def test_every_flag_that_a_message_names_exists():
    flags = {command: set(make().flags) for command, make in PARSERS.items()}
    known, named, wrong = set().union(*flags.values()), set(), []
    for path in (ROOT / "streamcall").rglob("*.py"):
        own = {f"--{key}" for key in keys.KEYS} if "atlas" in path.parts else set()
        for text in sentences_in(path):
            # In backticks is a whole command; and what follows a bare -- is Snakemake's.
            for number, part in enumerate(re.sub(r" -- --.*", "", text).split("`")):
                taken = known | own
                if number % 2 and (command := re.match(r"streamcall (\S+)", part)):
                    taken = flags.get(command[1], flags["call"]) | own
                elif number % 2:
                    continue
                named.update(FLAG.findall(part))
                wrong += [(path.name, flag) for flag in FLAG.findall(part) if flag not in taken]
    assert wrong == [] and len(named) > 40


@pytest.mark.slow
@pytest.mark.parametrize("command", ["call", "qc", "theta", "learn"])
@pytest.mark.parametrize(("contig", "step"), [("MT", 10), ("chr1", 2000), ("chrX", 10)])
def test_advice_is_of_flags_that_the_command_takes_and_lacks(tmp_path, command, contig, step):
    case = case_of(tmp_path, contig, step)
    text = said(command, case.sam, "-f", case.fasta, "--threads", "1", "-q")
    assert set(FLAG.findall(re.sub("`.*?`", "", text))) <= set(PARSERS[command]().flags)
    assert not re.search(r" -f\b", text)


def test_the_reference_is_asked_for_where_it_is_lacking(tmp_path):
    case = case_of(tmp_path, tags=("MD:Z:50",))
    case.sam.write_text(case.body)
    assert "sex is unknown, as the contigs' lengths" in said("qc", case.sam, *AS_STATED)


def test_regions_without_a_site_are_not_blamed_on_the_reference(tmp_path):
    case = case_of(tmp_path)
    (mask := tmp_path / "all.bed").write_text("chr1\t0\t3000\n")
    result = cli("qc", case.sam, "-f", case.fasta, "--mask", mask, *AS_STATED)
    assert b"depth: the regions hold no site" in result.stdout and b" -f" not in result.stdout


@pytest.mark.parametrize(
    ("name", "given"),
    [("gi|251|ref|NC_012920.1|", []), ("MT", ["--method", "maq"]), ("MT", ["--haploid", "other"])],
)
def test_the_remedy_for_an_organelle_works_as_printed(tmp_path, name, given):
    reads = [Read(at + 1, BASES[at : at + 50], contig=name) for at in range(0, 2000, 20)]
    case = write_case(tmp_path, {name: BASES, "other": BASES}, reads)
    job = [case.sam, "-f", case.fasta, *AS_STATED, *given]
    remedy = re.search("organelle.*; (.*)", said(*job))[1]
    typed = shlex.shlex(re.sub("^use |, and give|^give ", "", remedy), None, True, True)
    typed.whitespace_split = True  # and at | and the like, as a shell does
    words = [*typed]
    result = cli(*job, *words)
    assert (result.returncode, result.stderr) == (0, b"")
    assert ("other" in words[-1]) == ("other" in given)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"mapq": 3}, r"295 of 295 reads .*low mapping quality"),
        ({"quality": 2}, r"14,750 of 14,750 bases .*low base quality"),
        ({"flag": 4}, "unmapped"),
    ],
)
def test_an_empty_result_names_the_filter(tmp_path, fields, cause):
    case = case_of(tmp_path, **fields)
    assert re.search(cause, said(case.sam, "-f", case.fasta, *AS_STATED))


def test_why_there_is_only_one_sample(tmp_path):
    one, two = (case_of(tmp_path / name, group=name) for name in "ab")
    (sites := tmp_path / "sites.tsv").write_text("chr1\t5\tA\tC\n")
    job = ["-f", one.fasta, "--alleles", sites, "--kinship", tmp_path / "pairs", *AS_STATED]
    assert "give their files together" in error_of(cli(one.sam, *job), 2)
    assert "2 inputs have the sample name sample" in error_of(cli(one.sam, two.sam, *job), 2)
    assert "--sample pools" in error_of(cli(one.sam, two.sam, "--sample", "x", *job), 2)
    one.sam.write_text(one.body)
    assert "SAM header (-h)" in error_of(cli(one.sam, *job), 2)


def test_a_profile_that_does_not_fit_one_sample_names_it(tmp_path):
    plain, damaged = case_of(tmp_path / "plain", step=1), case_of(tmp_path / "damaged", step=1)
    for read in damaged.reads:
        read.sequence = re.sub("^C", "T", read.sequence)
    (bone := tmp_path / "bone.sam").write_text(damaged.header + damaged.body)
    (warning,) = warnings_in([plain.sam, bone], plain.fasta, pmd="none")
    assert warning.startswith("bone: the profile") and FLAG.findall(warning) == ["--pmd"]


def test_a_pile_over_one_true_transition_is_not_taken_for_damage(tmp_path):
    at = BASES.index("C", 100)
    own = f"{BASES[:at]}T{BASES[at + 1 :]}"
    reads = [Read(start + 1, own[start : start + 50]) for start in [*range(at - 40, at - 9)] * 9]
    case = write_case(tmp_path, BASES, reads)
    assert "only damaged" not in said(case.sam, "-f", case.fasta, *AS_STATED)


@pytest.mark.parametrize(
    ("line", "advice", "expected"),
    [
        ("task=call", "give --haploid MT", "give haploid=MT"),
        ("call --silent", "give --min-length 35", "give --filterReadLength 35"),
        ("task=call", "give --sex M", "give --sex M (for --sex, run streamcall without `atlas`)"),
    ],
)
def test_atlas_gives_advice_in_its_own_keys_or_says_that_it_has_none(line, advice, expected):
    assert Translation(read_words(line.split())).reworded(advice) == expected


def plan_of(case, *inputs, **given):
    given["reference"] = str(case.fasta)
    job = Job([*map(str, inputs)], given, str(case.folder / "out.vcf"), "")
    return make_plan(job, make_options("call", given), 1000)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("suffix", "unmapped"),
    [("bam", 0), ("bam", 1), pytest.param("cram", 0, marks=pytest.mark.slow)],
)
def test_the_index_of_a_file_without_mapped_reads(tmp_path, suffix, unmapped):
    blank = write_case(tmp_path / "blank", BASES, [])
    blank.sam.write_text(blank.header + "r\t4\t*\t0\t0\t*\t*\t0\t0\tA\tI\n" * unmapped)
    path = blank.converted(suffix, indexed=True)
    assert plan_of(blank, path).samples == ["indexed"]
    (warning,) = warnings_in(path, blank.fasta, region="chr1:1-99", profile="none")
    assert warning.endswith("no read was found")

    path.write_bytes(case_of(tmp_path).converted(suffix).read_bytes())
    (warning,) = warnings_in(path, blank.fasta, region="chr1:1-99", profile="none")
    assert "is not the index of" in warning


def test_the_workflow_names_the_file_to_index(tmp_path):
    case = case_of(tmp_path / "my dig")
    inputs = case.converted("bam", indexed=True), case.converted("bam")
    with pytest.warns(StreamcallWarning) as caught:
        plan_of(case, *inputs)
    _, _, *arguments = shlex.split(str(caught[0].message).split("`")[1])
    assert arguments == [str(inputs[1])]
    pysam.index(*arguments)
    with pytest.warns(StreamcallWarning, match=r"fits \S+ dig/reads.sam; save it as a BAM"):
        plan_of(case, *inputs, case.sam)


@pytest.mark.filterwarnings("ignore:every job reads")
def test_the_workflow_looks_for_read_groups_without_damage_before_any_job(tmp_path):
    case = case_of(tmp_path, group="used")
    case.sam.write_text(f"{case.header}@RG\tID:unused\tSM:sample\n{case.body}")
    (pmd := tmp_path / "pmd.txt").write_text("unused\tExponential[0.3,0.3,0]\tnone\n")
    with pytest.raises(InputError, match="no model for read group used"):
        plan_of(case, case.sam, pmd=str(pmd))
    pmd.write_text("used\tExponential[0.3,0.3,0]\tnone\n")
    with pytest.warns(StreamcallWarning, match="read group unused.*if that has reads"):
        plan_of(case, case.sam, pmd=str(pmd))


@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
@pytest.mark.slow
@pytest.mark.parametrize(("unfit", "is_refused"), [(450, False), (900, True)])
def test_a_borderline_list_gets_one_verdict_however_tiles_are_cut(tmp_path, unfit, is_refused):
    case = case_of(tmp_path, step=2)
    alleles = [
        "ACGT".replace(base, "")[:2] if at < unfit else base + "ACGT".replace(base, "")[0]
        for at, base in enumerate(BASES)
    ]
    rows = (f"chr1\t{at}\t{one}\t{other}\n" for at, (one, other) in enumerate(alleles, 1))
    (sites := tmp_path / "sites.tsv").write_text("".join(rows))
    verdicts = set()
    for size in (2000, 7000, 2_000_000):
        try:
            vcf_of(case.sam, case.fasta, alleles=sites, profile="none", buffer_size=size, threads=1)
            verdicts.add("")
        except InputError as error:
            verdicts.add(str(error))
    assert [bool(verdict) for verdict in verdicts] == [is_refused]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"mapq": 3}, "there is no usable read"),
        ({"quality": 2}, "too few reads end at a known C or G"),
        ({"flag": 65}, "it needs single or merged reads"),
    ],
)
def test_why_damage_cannot_tell_contamination(tmp_path, fields, cause):
    case = case_of(tmp_path, **fields)
    notes = cli("qc", case.sam, "-f", case.fasta, *AS_STATED).stdout.decode()
    assert f"contamination_damage: {cause}" in notes


def test_a_known_x_without_reads_needs_neither_a_name_nor_a_sex(tmp_path):
    case = write_case(tmp_path, {"chr1": BASES, "chrX": BASES}, [Read(1, BASES[:50])])
    other = "ACGT".replace(BASES[0], "")[0]
    (table := tmp_path / "frequencies.tsv").write_text(f"chrX\t1\t{BASES[0]}\t{other}\t0.3\n")
    job = ["qc", case.sam, "-f", case.fasta, *AS_STATED]
    assert "as no site of X is among those of this run\n" in said(*job, "-r", "chr1")
    assert "x (it needs 100 SNPs on X" in said(*job, "--frequencies", table)


@pytest.mark.parametrize("command", ["qc", "theta"])
def test_theta_under_heavy_contamination_is_not_given_as_sure(tmp_path, command):
    case = case_of(tmp_path)
    job = [command, case.sam, "-f", case.fasta, *AS_STATED, "--contamination"]
    assert "far too low, as 60% of the reads" in said(*job, "0.6")
    assert "far too low" not in said(*job, "0.2")
