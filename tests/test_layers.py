"""Imports point one way, down the flow of data."""

import re

from tests.helpers.running import ROOT

# Each may import those before it. Indels are a part of calling, and those two import each other.
LAYERS = ["jit", "support", "reads", "pileup", "model", "callers indels", "output", "pipeline"]
LAYERS += ["simulate mapq workflow api", "cli"]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}


def test_no_stage_imports_a_later_one():
    found = set()
    for path in (ROOT / "streamcall").rglob("*.py"):
        own = path.relative_to(ROOT / "streamcall").parts[0].removesuffix(".py")
        others = re.findall(r"^\s*from streamcall\.(\w+)", path.read_text(), re.MULTILINE)
        found |= {(own, other) for other in others if {own, other} <= RANKS.keys()}
    assert ("model", "pileup") in found
    assert [(own, other) for own, other in found if RANKS[other] > RANKS[own]] == []
