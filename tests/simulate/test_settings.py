import dataclasses
import math
import subprocess
import sys
from pathlib import Path

import pytest

from streamcall.errors import UsageError
from streamcall.simulate.settings import SimulationSettings, parse_length

FIELDS = dataclasses.fields(SimulationSettings)
NUMBERS = [field.name for field in FIELDS if field.metadata.get("parse") not in (None, str)]


@pytest.mark.parametrize("name", NUMBERS)
def test_every_number_has_bounds(name):
    for value in (-1, math.nan, math.inf, 10**30, "1"):
        with pytest.raises(UsageError, match=f"^--{name.replace('_', '-')} must be [^\n]*$"):
            SimulationSettings(**{name: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"read_length": 0}, "--read-length"),
        ({"read_length": 55.5}, "--read-length must be a whole number"),
        ({"length": 500, "contigs": 10}, "--read-length .* a contig has 50"),
        ({"length": 100, "fragment_length": 101}, "--fragment-length"),
        ({"length": 3 * 10**9}, "raise --contigs"),
        ({"length_sd": 56}, "--length-sd"),
        ({"theta": 0.001, "heterozygosity": 0.001}, "--heterozygosity and --theta"),
        ({"ploidy": 1, "theta": 0.001}, "--theta has no meaning"),
        ({"ploidy": 1, "samples": 2, "heterozygosity": 0.01}, "twice their --divergence"),
        ({"damage": 0.7, "damage_background": 0.4}, "more than 1"),
        ({"library": "single"}, "--library must be double-stranded or single-stranded"),
        ({"ploidy": 3}, "--ploidy must be a whole number from 1 to 2"),
        ({"min_quality": 30, "max_quality": 20}, "--min-quality 30 is above"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(UsageError, match=message):
        SimulationSettings(**options)


def test_defaults_passed_back_do_not_count_as_chosen():
    settings = dataclasses.replace(SimulationSettings(), heterozygosity=0.002, damage=0)
    assert settings.expected_heterozygosity == 0.002
    assert settings.background_rate == 0
    assert SimulationSettings(damage=0, damage_background=0.01).background_rate == 0.01


def test_lengths_take_suffixes_and_exponents():
    texts = ["123", "500k", "10M", "4.1m", "1e7", "3G"]
    expected = [123, 500_000, 10**7, 4_100_000, 10**7, 3 * 10**9]
    assert [parse_length(text) for text in texts] == expected


@pytest.mark.parametrize("text", ["", "M", "ten", "1.5", "nan", "inf", "1e999", "5x"])
def test_bad_lengths_raise_value_error(text):
    with pytest.raises(ValueError):
        parse_length(text)


def test_every_field_can_become_a_flag():
    for field in FIELDS:
        needed = {"help"} if field.type is bool else {"help", "metavar", "parse"}
        assert needed <= field.metadata.keys(), field.name


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("settings", {"numba", "numpy"}),
        ("run", {"streamcall.model", "streamcall.reads", "streamcall.pileup"}),
    ],
)
def test_imports_stay_apart(module, unwanted):
    program = f"import sys, streamcall.simulate.{module}; print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[2], text=True
    )
    assert not unwanted & set(loaded.split())
