"""The SAM and BAM files of hts-specs."""

import re

import pytest

import streamcall
from tests.helpers.running import cli, error_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")]

# The fault of each is in a field that is not used, or in an unmapped read. Names of reads are only
# compared with each other, and so is RNEXT with RNAME. RG1 repeats a line exactly.
HARMLESS = re.compile(
    r"aux\.|pnext\.|hdr\.(HD|PG|RG[1-5]|SQ(4|6|9|1[0-3])\.)|qname\.fail[134]|rname\.fail(9|10)"
    r"|rnext\.fail9|seq\.fail[12]"
)


def refusal(path):
    try:
        b"".join(streamcall.call(path, profile="none", min_mapq=0))
    except streamcall.InputError as error:
        if "give the reference with -f" not in str(error):
            return str(error)
    try:  # which needs no reference
        list(streamcall.estimate_theta(path, profile="none", min_mapq=0))
    except streamcall.InputError as error:
        return str(error)
    return None


def test_valid_files_are_read_unless_unsorted_or_without_a_reference(data):
    found = {path.name: refusal(path) for path in data.glob("hts_specs/*/passed/*.[sb]am")}
    allowed = re.compile("not sorted by coordinate|give the reference with -f")
    assert {name: text for name, text in found.items() if text and not allowed.search(text)} == {}
    assert sum(text is None for text in found.values()) > 50


def test_invalid_files_are_refused_where_the_fault_matters(data):
    found = {path.name: refusal(path) for path in data.glob("hts_specs/sam/failed/*.sam")}
    assert len(found) > 100
    assert [name for name, text in found.items() if not text and not HARMLESS.match(name)] == []
    assert [text for text in found.values() if text and not re.search(r", line \d.*; ", text)] == []


def test_from_the_command(data):
    assert cli("theta", data / "hts_specs/bam/passed/level-9.bam", "--profile=none").returncode == 0
    assert "line 3 (read H)" in error_of(cli(data / "hts_specs/sam/failed/cigar.fail2.sam"))
