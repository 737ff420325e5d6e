"""Python programs that were written against a release keep working."""

import dataclasses
import gzip
import io
from pathlib import Path

import pytest

import streamcall
from tests.helpers.running import cli, record_lines
from tests.released import examples
from tests.released.record import CLASSES, fields_of

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
REFERENCE = {"reference": "reference.fa"}


def test_names_and_errors(interface):
    assert set(interface["names"].split()) <= set(streamcall.__all__)
    assert all(hasattr(streamcall, name) for name in [*streamcall.__all__, "__version__"])
    assert issubclass(streamcall.InputError, streamcall.StreamcallError)
    assert issubclass(streamcall.UsageError, streamcall.StreamcallError)
    assert issubclass(streamcall.UsageError, ValueError)
    assert issubclass(streamcall.StreamcallWarning, UserWarning)
    for function in (streamcall.call, streamcall.estimate_theta, streamcall.learn_profile):
        with pytest.raises(streamcall.UsageError):
            function("reads.sam.gz", never_a_keyword=1)
    pieces = streamcall.call("absent.bam")
    with pytest.raises(streamcall.InputError):
        next(pieces)


@pytest.mark.parametrize("options", examples.CALL, ids=lambda options: list(options)[-1])
def test_call(inputs, options):
    header, *pieces = streamcall.call("reads.sam.gz", **REFERENCE | options)
    assert header.splitlines()[-1].startswith(b"#CHROM")
    assert all(piece.endswith(b"\n") for piece in pieces)


def test_every_form_of_input_and_value(inputs):
    expected = record_lines(cli("reads.sam.gz", "--profile", "profile.json", "--all-sites").stdout)
    sam = gzip.decompress(Path("reads.sam.gz").read_bytes())
    for reads, options in (
        (Path("reads.sam.gz"), {"profile": Path("profile.json"), "region": ["chr1"]}),
        (["reads.sam.gz"], {"profile": "profile.json", "reference": None, "window": 10**6}),
        (io.BytesIO(sam), {"profile": streamcall.Profile.load("profile.json"), "stats": None}),
        (io.BytesIO(sam), {"profile": "profile.json", "info_fields": ["DP"], "min_mapq": "20"}),
    ):
        vcf = b"".join(streamcall.call(reads, all_sites=True, **options))
        assert record_lines(vcf) == expected != []


def test_estimate_theta(interface):
    released = interface["ThetaEstimate"].split()
    for options in examples.THETA:
        *_, genome = streamcall.estimate_theta("reads.sam.gz", **REFERENCE | options)
        assert isinstance(genome, streamcall.ThetaEstimate) and genome.contig == "all"
        assert list(dataclasses.asdict(genome))[: len(released)] == released
    assert streamcall.ThetaEstimate(*range(len(released))).sample == released.index("sample")


def test_classes_keep_their_fields_in_order(interface):
    for name in interface.keys() & CLASSES:
        assert f"{fields_of(name)} ".startswith(f"{interface[name]} "), name


def test_qc_and_arrays(inputs):
    for options in examples.QC:
        (row,) = streamcall.qc("reads.sam.gz", **REFERENCE | options)
        assert isinstance(row, streamcall.QcRow) and row.depth > 0
    first, *_ = streamcall.call_arrays("reads.sam.gz", **REFERENCE, all_sites=True)
    assert isinstance(first, streamcall.CallArrays)
    assert first.genotypes.shape == (len(first.positions), 1, 2)


def test_profiles(inputs):
    profile = streamcall.learn_profile("reads.sam.gz", **examples.LEARN)
    assert isinstance(profile, streamcall.Profile) and set(profile.read_groups) == {"cut", "pairs"}
    profile.save(path="saved.json")
    loaded = streamcall.Profile.load(name="saved.json")
    assert loaded.to_json() == profile.to_json() == Path("saved.json").read_text()
    assert loaded.describe() == profile.describe(read_group=None) != profile.describe("pairs")
    for name in ("none", "double-stranded", "single-stranded", "half-udg", "full-udg"):
        assert streamcall.Profile.load(name).read_groups == []
