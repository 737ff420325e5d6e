"""What a release stored still opens, and what it wrote is still written."""

import gzip
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import streamcall
from tests.helpers.running import cli, parse_vcf
from tests.released.record import LIKELIHOODS, headings

JOB = ["reads.sam.gz", "-f", "reference.fa", "--profile", "profile.json"]
REPORTS = ["--stats", "stats.json", "--multiqc", "row_mqc.json", "--theta-output", "theta.tsv"]


def test_a_saved_profile_gives_the_same_likelihoods(release):
    released = parse_vcf(gzip.decompress((release / "likelihoods.vcf.gz").read_bytes()))
    found = parse_vcf(cli(*JOB, *LIKELIHOODS).stdout)
    assert [record[:3] for record in found] == [record[:3] for record in released] != []
    ours, theirs = (np.concatenate([record.GL for record in one]) for one in (found, released))
    # VCF has six digits, and processors may differ in the last.
    np.testing.assert_allclose(ours, theirs, rtol=2e-5, atol=1e-6)


def test_a_stored_gvcf_gives_the_genotypes_of_its_reads(inputs):
    stored = sorted(Path(__file__).parent.glob("*/stored.g.vcf.gz"))
    for path in stored:
        reads, gvcf = (
            cli(*job, "--method", "mle", cwd=path.parent) for job in (JOB, [path, *JOB[1:3]])
        )
        calls = [[(one[:3], one.GT) for one in parse_vcf(run.stdout)] for run in (reads, gvcf)]
        assert calls[0] == calls[1] != []
    assert stored


def test_pickles_open(release):
    profile, rows = pickle.loads(gzip.decompress((release / "objects.pickle.gz").read_bytes()))
    saved = streamcall.Profile.load(release / "profile.json")
    assert profile.to_json() == saved.to_json()
    assert profile.describe("pairs") == saved.describe("pairs")
    table = [line.split("\t") for line in (release / "theta.tsv").read_text().splitlines()]
    assert all(isinstance(row, streamcall.ThetaEstimate) for row in rows)
    assert [(row.contig, str(row.sites)) for row in rows] == [(one[0], one[3]) for one in table[1:]]


def test_a_saved_profile_opens_whole(release):
    stored = json.loads((release / "profile.json").read_text())
    profile = streamcall.Profile.load(release / "profile.json")
    assert json.loads(profile.to_json()) == stored
    assert profile.read_groups == list(stored["read_groups"])


def keys_of(value, path=()):
    """The path to each value of a document, and the kind of that value."""
    if isinstance(value, dict):
        return set().union(*(keys_of(one, (*path, key)) for key, one in value.items()))
    if isinstance(value, list):
        return {(path, "list")}.union(*(keys_of(one, (*path, "[]")) for one in value))
    return set() if value is None else {(path, type(value).__name__)}


def test_reports_keep_their_keys_and_columns(release):
    assert cli(*JOB, *REPORTS).returncode == 0
    for name in ("stats.json", "row_mqc.json"):
        released, found = (json.loads((one / name).read_text()) for one in (release, Path()))
        assert keys_of(released) - keys_of(found) == set()
        for key in released.keys() & {"format", "schema_version", "id"}:
            assert found[key] == released[key]
    released, found = ((one / "theta.tsv").read_text().splitlines() for one in (release, Path()))
    columns = released[0].split("\t")
    assert found[0].split("\t")[: len(columns)] == columns
    assert [row.split("\t")[:3] for row in found] == [row.split("\t")[:3] for row in released]


@pytest.mark.slow
def test_tables_keep_their_columns(interface, tmp_path):
    found = headings(tmp_path)
    for name, columns in interface.get("headings", {}).items():
        assert f"{found[name]} ".startswith(f"{columns} "), name


def test_the_vcf_header_keeps_its_keys(release):
    def keys(vcf):
        return set(re.findall(rb"(?m)^##\w+=(?:<ID=\w+(?:,Number=\w,Type=\w+)?)?|^#CHROM.*", vcf))

    released = keys(gzip.decompress((release / "likelihoods.vcf.gz").read_bytes()))
    assert b"##streamcall_read_group=" in released
    assert released <= keys(cli(*JOB, *LIKELIHOODS).stdout)
