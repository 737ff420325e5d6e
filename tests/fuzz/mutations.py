"""Feed the parsers mutated inputs. Each must give a result or one of streamcall's own errors.

NUMBA_BOUNDSCHECK=1 python -m tests.fuzz.mutations ROUNDS [SEED]
"""

import gzip
import json
import random
import re
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import streamcall
from streamcall.support import bgzf
from streamcall.support.threads import Workers
from tests.helpers.making import messy_case
from tests.helpers.running import ROOT

NUMBERS = [0, 1, -1, 127, 255, 256, 65535, 65536, 2**28, 2**31 - 1, 2**31, 2**32 - 1, 2**63, 10**30]
WORDS = [b"", b"nan", b"inf", b"1e999", b"-0", b"*", b"=", b"null", b"[]", b"{}", b'"', b"\xc2\xb2"]
_CURVE = ",".join(["0.1"] * 5)
_CHANGES = [f"{one}>{other}" for one in "ACGT" for other in "ACGT" if one != other]
_MATE = {
    "intercept": 0.1,
    "quality": {"polynomial": [1.0, 0.01]},
    "position": {"polynomial": [0.01]},
}
MODELS = {
    "profile": (ROOT / "profiles/double-stranded.json").read_text(),
    "legacy damage": f"one\tExponential[0.3,0.3,0.01]\tEmpiric[{_CURVE}]\n"
    "two\tSkoglund[0.3,0.01]\tnone\n",
    "legacy recalibration": "readGroup\tmate\tmodel\tquality\tposition\tcontext\n"
    f"one\tfirst\tqualFuncPosFuncContext\t1,0.01\t0.01,0\t{','.join(['0.1'] * 20)}\n",
    "read group info": json.dumps(
        {
            name: {"pmd": "CT5:0.3*exp(-0.3*p)+0.01", "recal": {"Mate1": _MATE}}
            for name in ("one", "two")
        }
    ),
    "mismatch counts": "\t".join(["Chr", "End", "Std", "Pos", *"ACGT", *_CHANGES])
    + "\n"
    + "".join(
        f"c\t{end}\t+\t{at}" + "\t900" * 4 + "\t9" * 12 + "\n"
        for end in ("5p", "3p")
        for at in (1, 2, 3)
    ),
    "damageprofiler": json.dumps({"dmg_5p": [0.2, 0.1, 0.01], "dmg_3p": [0.2, 0.1, 0.01]}),
}


def mutated(data, rng, *, is_text):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(data) + 1)
        kind = rng.randrange(7)
        if kind == 0:
            data[at : at + 1] = rng.randbytes(1)
        elif kind == 1:
            del data[at : at + rng.choice([1, 4, 30, 10**6])]
        elif kind == 2:
            data[at:at] = data[(start := rng.randrange(len(data) + 1)) : start + rng.randint(1, 80)]
        elif not is_text:
            size = rng.choice([1, 2, 4])
            data[at : at + size] = (rng.choice(NUMBERS) % 256**size).to_bytes(size, "little")
        elif kind == 3:
            data[at : at + 1] = bytes([rng.choice(b"\t\n ,;:*=@^0MIDNSH-[]")])
        elif found := re.compile(rb"[\w.]+" if kind == 4 else rb"\d+").search(data, at):
            word = rng.choice(WORDS) if kind == 4 else b"%d" % rng.choice(NUMBERS)
            data[found.start() : found.end()] = word
    return bytes(data)


def compressed(data):
    return b"".join(bgzf.deflate_stream([data], Workers(1)))


def targets_in(folder):
    """Name: the option that takes the file, its sound content, whether that is text, a wrapper."""
    case = messy_case(folder, seed=3, molecules=25)
    for read in case.reads:
        read.tags = ("XB:B:c,1,2", "NM:i:1")
    case.sam.write_text(case.header + case.body)
    bam = case.converted("bam").read_bytes()
    with_md = (
        "r\t0\tchr1\t5\t60\t2S4M2D3M1I2M\t*\t0\t0\tACGTACGTACGT\tIIIIIIIIIIII\tMD:Z:1A2^CG0T4\n"
    )
    sites = "##fileformat=VCFv4.2\n" + "".join(
        f"chr1\t{at}\trs\t{case.contigs['chr1'][at - 1]}\t{other}\t.\t.\tAF=0.1\n"
        for at, other in ((50, "<X>"), (90, "ACG"), (120, "AC,AGG"))
    )
    return case, {
        "SAM": ("reads", case.sam.read_bytes(), True, bytes),
        "SAM without a header": ("reads", case.body.encode(), True, bytes),
        "MD tags": ("reads", with_md.encode() * 3, True, bytes),
        "BAM": ("reads", gzip.decompress(bam), False, compressed),
        "BGZF": ("reads", bam, False, bytes),
        "FASTA": ("reference", case.fasta.read_bytes(), True, bytes),
        "BED": ("targets", b"chr1\t10\t700\nlast\t0\t400\n", True, bytes),
        "sites": ("alleles", sites.encode(), True, bytes),
        **{name: ("profile", text.encode(), True, bytes) for name, text in MODELS.items()},
    }


def fuzz(folder, rounds, seed):
    """How often each target was accepted. The first round has no mutation, and must be."""
    case, targets = targets_in(folder)
    accepted = Counter()
    for number in range(rounds):
        for name, (option, data, is_text, wrap) in targets.items():
            rng = random.Random(f"{seed} {name} {number}")
            path = folder / "mutated"
            path.write_bytes(wrap(mutated(data, rng, is_text=is_text) if number else data))
            options = {"reads": case.sam, "profile": "none", "threads": 1, "min_mapq": 0}
            options |= {"buffer_size": rng.choice([500, 1 << 20])}
            options |= {} if name == "MD tags" else {"reference": case.fasta, "indels": number % 2}
            options[option] = path
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("error")  # NumPy's, of a NaN that got in
                    warnings.simplefilter("ignore", streamcall.StreamcallWarning)
                    b"".join(streamcall.call(options.pop("reads"), **options))
                accepted[name] += 1
            except streamcall.StreamcallError:
                if number == 0:
                    raise
            except Exception as error:
                error.add_note(f"{name}, round {number}, seed {seed}")
                raise
    return accepted


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("accepted:", dict(fuzz(Path(scratch), int(sys.argv[1]), [*sys.argv, 0][2])))
