"""Inputs, references and indexes that were not made together."""

import gzip
import resource
import shutil
import warnings

import pysam
import pytest

from streamcall import InputError, StreamcallWarning
from tests.helpers.making import fasta_text, genotyped_case
from tests.helpers.running import cli, error_of, parse_vcf, vcf_of


def called(reads, fasta, **options):
    records = parse_vcf(vcf_of(reads, fasta, profile="none", **options))
    return [
        f"{one.contig}:{one.position} " + " ".join(own["GT"] for own in one.samples)
        for one in records
    ]


def two_samples(folder, first, second, *, indexed=False, length=400):
    one = genotyped_case(folder / "one", first, {100: "GG"})
    two = genotyped_case(folder / "two", second, {100: "AG"}, length=length)
    bam = shutil.move(two.converted("bam"), folder / "two.bam")
    if indexed:
        pysam.index(str(bam))
    return one, two, [one.sam, bam]


@pytest.mark.parametrize("indexed", [False, True])
def test_contigs_are_matched_under_their_other_names(tmp_path, indexed):
    one, two, inputs = two_samples(tmp_path, "1 MT", "chr1 chrM", indexed=indexed)
    for fasta in (one.fasta, two.fasta):
        assert called(inputs, fasta) == ["1:100 1/1 0/1", "MT:100 1/1 0/1"]
        assert called(inputs, fasta, region="MT") == ["MT:100 1/1 0/1"]


def test_another_order_of_contigs_is_read_by_the_index(tmp_path):
    one, _, inputs = two_samples(tmp_path, "1 2 10 MT", "MT 1 10 2")
    with pytest.raises(InputError, match=r"1 comes after MT.*samtools index"):
        called(inputs, one.fasta)
    assert called(inputs, one.fasta, region="2") == ["2:100 1/1 0/1"]
    pysam.index(str(inputs[1]))
    assert called(inputs, one.fasta) == [f"{name}:100 1/1 0/1" for name in one.contigs]


def test_a_contig_that_the_first_input_lacks_takes_its_turn(tmp_path):
    _, two, inputs = two_samples(tmp_path, "2", "1 2")
    assert called(inputs, two.fasta) == ["1:100 ./. 0/1", "2:100 1/1 0/1"]


def test_a_contig_of_another_length_stops_only_a_run_that_uses_it(tmp_path):
    case = genotyped_case(tmp_path, "1 MT", {100: "GG"})
    (fasta := tmp_path / "other.fa").write_text(fasta_text(case.contigs | {"MT": "ACGT" * 90}))
    assert called(case.sam, fasta, region="1") == ["1:100 1/1"]
    with pytest.raises(InputError, match="MT has 360 bases, but 400"):
        called(case.sam, fasta)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["gzip", "bgzip", "ragged", "crlf", "renamed", "old index"])
def test_a_cram_takes_any_fasta_that_a_bam_does(tmp_path, form):
    case = genotyped_case(tmp_path, "1 2", {100: "GG"})
    cram, text, fasta = (
        case.converted("cram", indexed=True),
        fasta_text(case.contigs),
        tmp_path / "other",
    )
    case.fasta.unlink()  # or the CRAM's header would lead to it
    changes = {"ragged": ("CA", "C\nA"), "crlf": ("\n", "\r\n"), "renamed": (">", ">chr")}
    data = text.replace(*changes.get(form, ("", ""))).encode()
    if form == "bgzip":
        with pysam.BGZFile(str(fasta), "wb") as file:
            for at in range(0, len(data), 300):
                file.write(data[at : at + 300])
                file.flush()
    else:
        fasta.write_bytes(gzip.compress(data) if form == "gzip" else data)
    if form == "old index":
        (tmp_path / "other.fai").write_text("1\t400\t3\t70\t71\n2\t400\t412\t70\t71\n")
    assert called(cram, fasta) == ["1:100 1/1", "2:100 1/1"]
    assert called(cram, fasta, region="2") == ["2:100 1/1"]


@pytest.mark.parametrize(("suffix", "ending"), [("bam", "bai"), ("bam", "csi"), ("cram", "crai")])
def test_an_index_is_used_only_if_it_is_the_files_own(tmp_path, suffix, ending):
    case = genotyped_case(tmp_path / "own", "1 2", {100: "GG"})
    fewer = genotyped_case(tmp_path / "other", "1 2", {100: "GG"})
    fewer.sam.write_text(fewer.header + "".join(read.line() for read in fewer.reads[:100]))
    reads, other = case.converted(suffix), fewer.converted(suffix)
    for path in (reads, other):
        pysam.index(*["-c"] * (ending == "csi"), str(path))
    with warnings.catch_warnings(action="error"):
        assert called(reads, case.fasta, region="2") == ["2:100 1/1"]
    shutil.copy(f"{other}.{ending}", f"{reads}.{ending}")
    with pytest.warns(StreamcallWarning, match="is not the index of"):
        assert called(reads, case.fasta, region="2") == ["2:100 1/1"]


def test_a_crams_index_is_not_taken_for_that_of_a_bam_beside_it(tmp_path):
    case = genotyped_case(tmp_path, "1 2", {100: "GG"})
    shutil.move(f"{case.converted('cram', indexed=True)}.crai", tmp_path / "reads.crai")
    assert called(case.converted("bam"), case.fasta, region="2") == ["2:100 1/1"]


def test_more_inputs_than_may_be_open(tmp_path):
    case = genotyped_case(tmp_path, "1", {100: "GG"}, length=100)
    inputs = [shutil.copy(case.converted("bam"), tmp_path / f"{one}.bam") for one in range(70)]

    def run(hard):
        def limit():
            resource.setrlimit(resource.RLIMIT_NOFILE, (50, hard))

        return cli(*inputs, "-f", case.fasta, "--profile", "none", "-q", preexec_fn=limit)

    (record,) = parse_vcf(run(200).stdout)
    assert len(record.samples) == 70
    assert "ulimit -n" in error_of(run(50))
