import random

import numpy as np
import pytest

from streamcall.genome.contigs import Contigs, locus_of
from streamcall.genome.reference import Reference
from streamcall.genome.runs import runs_of
from streamcall.pileup.context import from_reference
from streamcall.support.dna import AFTER_C, BEFORE_G
from tests.helpers.making import fasta_text


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.97, 1])
def test_contexts_are_the_references_whichever_sites_are_covered(tmp_path, share):
    rng = random.Random(1)
    contigs = {name: "G" + "".join(rng.choices("ACCGGTN", k=700)) + "C" for name in "ab"}
    (tmp_path / "ref.fa").write_text(fasta_text(contigs))
    reference = Reference(tmp_path / "ref.fa")
    reference.attach(Contigs((name, len(bases)) for name, bases in contigs.items()), "reads")
    expected = {
        locus_of(number) + at: AFTER_C * (around[0] == "C") | BEFORE_G * (around[2] == "G")
        for number, bases in enumerate(contigs.values())
        for at in range(len(bases))
        if (around := f"N{bases}N"[at : at + 3]) and rng.random() < share
    }
    _, contexts = from_reference(reference, runs_of(np.array([*expected], np.int64)))
    reference.close()
    assert contexts.tolist() == [*expected.values()]
