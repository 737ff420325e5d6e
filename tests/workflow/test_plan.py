"""What the learning jobs make of options for the whole cohort, and what the plan refuses."""

import os
import random

import pytest

import streamcall
from streamcall.config.commands import make_options
from streamcall.workflow.notes import Note
from streamcall.workflow.plan import make_plan
from streamcall.workflow.settings import Job
from tests.helpers.making import Read, fasta_text, random_sequence
from tests.helpers.running import record_lines
from tests.helpers.shards import gathered_and_whole, learnt_profiles, planned

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
CONTIGS = {name: random_sequence(1000, name) for name in ("chr1", "chrX", "extra")}
CONTIGS["chr1"] = CONTIGS["chr1"][:900] + CONTIGS["chr1"][:100]  # a lengthened circle


def write_reads(path, sample=None, contigs=("chr1", "chrX"), reads=100):
    """Damaged reads of someone with a heterozygous site at every hundredth position."""
    rng = random.Random(f"{path.parent.name == 'b'} {path.name}")
    lines = [f"@SQ\tSN:{name}\tLN:1000\n" for name in contigs]
    lines += [f"@RG\tID:one\tSM:{sample}\n"] if sample else []
    for contig in contigs:
        other = "".join("A" if at % 100 == 50 else base for at, base in enumerate(CONTIGS[contig]))
        for start in sorted(rng.choices(range(950), k=reads)):
            bases = rng.choice([CONTIGS[contig], other])[start : start + 50]
            bases = "T" + bases[1:] if bases[0] == "C" and rng.random() < 0.5 else bases
            lines.append(Read(start + 1, bases, contig=contig, name=f"r{len(lines)}").line())
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(lines))
    return path


@pytest.fixture
def shared(tmp_path):
    (tmp_path / "ref.fa").write_text(fasta_text(CONTIGS))
    return {"reference": str(tmp_path / "ref.fa"), "threads": 1}


def written(path, text):
    path.write_text(text)
    return str(path)


def profiles_of(inputs, given, folder):
    return learnt_profiles(planned(inputs, given, 1000, folder), folder)


def learnt(reads, given, **more):
    return streamcall.learn_profile(reads, **given, **more).to_json()


def test_each_sample_is_learnt_with_its_own_sex(shared, tmp_path):
    inputs = [write_reads(tmp_path / f"{name}.sam", name) for name in ("adam", "eve")]
    rules = written(tmp_path / "ploidy", "chrX 1 1000 M 1\nchrX 1 1000 F 2\n")
    male, female = profiles_of(
        inputs, shared | {"ploidy_file": rules, "sex": "adam=M,eve=F"}, tmp_path
    )
    assert male == learnt(inputs[0], shared, haploid="chrX") != learnt(inputs[0], shared)
    assert female == learnt(inputs[1], shared)


@pytest.mark.parametrize(
    ("names", "rules", "sex"),
    [
        (["1", "2"], "chrX 1 1000 1 1\n", ""),  # 1 is also PLINK's code for a male
        (["a", "b", "c"], "chrX 1 1000 a 1\nchr1 1 9 c 2\n", ""),
        (["a", "b"], "chrX 1 1000 M 1\n* * * U 2\n", "sample\tsex\na\tM\n"),
    ],
)
def test_rules_for_one_sample_leave_the_others_alone(shared, tmp_path, names, rules, sex):
    inputs = [write_reads(tmp_path / f"{name}.sam", name) for name in names]
    given = shared | {"ploidy_file": written(tmp_path / "ploidy", rules)}
    given |= {"sex": f"{written(tmp_path / 'sexes', sex)},U"} if sex else {}
    first, second, *_ = profiles_of(inputs, given, tmp_path)
    assert first == learnt(inputs[0], shared, haploid="chrX")
    assert second == learnt(inputs[1], shared)


def test_inputs_without_sm_keep_the_names_that_they_have_together(shared, tmp_path):
    inputs = [write_reads(tmp_path / folder / "reads.sam") for folder in "ab"]
    table = "sample\tcontamination\n{}\t0.1\n{}\t0.3\n".format(*inputs)
    given = shared | {"contamination": written(tmp_path / "shares", table)}
    assert profiles_of(inputs, given, tmp_path) == [
        learnt(reads, shared, contamination=share)
        for reads, share in zip(inputs, (0.1, 0.3), strict=True)
    ]


def test_options_may_name_a_contig_that_only_another_input_declares(shared, tmp_path):
    inputs = [write_reads(tmp_path / "a.sam", "a", ("extra", "chr1", "chrX"))]
    inputs.append(write_reads(tmp_path / "b.sam", "b"))
    given = shared | {"region": ["extra", "chr1", "chrX"], "haploid": "extra"}
    given |= {"chromosomes": "MT=extra", "mask": written(tmp_path / "mask.bed", "extra\t0\t9\n")}
    given |= {"ploidy_file": written(tmp_path / "ploidy", "extra 1 9 * 0\n")}
    found, expected = gathered_and_whole(inputs, given, 1000, tmp_path)
    assert found == expected
    assert (tmp_path / "work/profiles/b.json").read_text() == learnt(inputs[1], shared)


@pytest.mark.parametrize("rules", [None, "* * * * 4\n"])
def test_polyploids_are_learnt_from(shared, tmp_path, rules):
    reads = write_reads(tmp_path / "a.sam")
    given = shared | ({"ploidy_file": written(tmp_path / "p", rules)} if rules else {"ploidy": 4})
    assert profiles_of(reads, given | {"method": "gatk"}, tmp_path) == [learnt(reads, given)]


def test_sex_for_a_table_is_not_said_to_be_idle_in_learning(shared, tmp_path):
    plan = planned(
        write_reads(tmp_path / "a.sam"), shared | {"sex": "M", "plink": "x"}, 9, tmp_path
    )
    learnt_profiles(plan, tmp_path)
    assert not any("--sex" in words for words in Note.load(tmp_path / "work", "learn_0").shown)


def test_reads_are_still_scored_if_too_few_pass_to_learn_from(shared, tmp_path):
    reads = write_reads(tmp_path / "a.sam", reads=200)
    given = shared | {"min_pmds": 2.0, "all_sites": True, "format_fields": "DP", "window": 500}
    found, _ = gathered_and_whole(reads, given, 500, tmp_path)
    alone = b"".join(streamcall.call(reads, **given))

    def sites(vcf):
        return [line.split()[:2] for line in record_lines(vcf)]

    assert sites(found["calls.vcf"]) == sites(alone) != []


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({"alleles": "absent.vcf"}, "absent.vcf"),
        ({"alleles": "other.tsv"}, "other.tsv"),
        ({"frequencies": "absent.vcf", "contamination": 0.1}, "absent.vcf"),
        ({"method": "gatk", "prior": "frequencies", "alleles": "sites.tsv"}, "frequenc"),
        ({"pmd": "pipe"}, "must be a regular file"),
        ({"profile": "/dev/stdin"}, "must be a regular file"),
        ({"qc_output": "absent/qc.tsv"}, "its folder is missing"),
        ({"theta_output": "/dev/stdout"}, "cannot write to this stream"),
        ({"multiqc_tables": "sites.tsv"}, "is a file"),
        ({"plink": "x"}, "would both be a_b"),
        ({"consensus": "x", "consensus_circle": "chr1=900", "region": "chr1:1-500"}, "both copies"),
    ],
)
def test_the_plan_refuses_what_would_fail_in_a_job(shared, tmp_path, monkeypatch, given, problem):
    monkeypatch.chdir(tmp_path)
    inputs = [str(write_reads(tmp_path / f"{name}.sam", name, reads=1)) for name in ("a b", "a_b")]
    written(tmp_path / "sites.tsv", "chr1 5 A C\n")
    written(tmp_path / "other.tsv", "scaffold 5 A C\n")
    os.mkfifo("pipe")
    given = shared | given
    with pytest.raises((streamcall.StreamcallError, OSError), match=problem):
        make_plan(Job(inputs, given, "out.vcf", ""), make_options("workflow", given), 1000)


def test_a_changed_table_of_sexes_is_noticed_among_other_entries(shared, tmp_path):
    reads, identities = write_reads(tmp_path / "a.sam", reads=1), set()
    for sex in ("M", "female"):
        given = shared | {"sex": written(tmp_path / "sexes", f"a\t{sex}\n") + ",U"}
        job = Job([str(reads)], given, str(tmp_path / "out.vcf"), "")
        identities.add(make_plan(job, make_options("workflow", given), 1000).identity())
    assert len(identities) == 2
