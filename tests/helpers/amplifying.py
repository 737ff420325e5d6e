"""PCR and sequencing, for a simulation whose reads have damage but no errors yet."""

import numpy as np
import pysam

WITHOUT_ERRORS = {"min_quality": 60, "max_quality": 60}
_QUALITIES, _SHARES = np.array([11, 25, 37], np.uint8), [0.04, 0.08, 0.88]
_LETTERS = np.frombuffer(b"ACGT", np.uint8)


def amplify(bam, path, more, *, seed=0, pcr_error=0.0, overstated=0):
    """Write SAM with ``more`` extra copies of a molecule on average; some get far more than others.

    Copies share the errors of PCR. Each has its own from sequencing, whose qualities are
    ``overstated`` by so many phreds. Returns the share of the reads that are extra.
    """
    rng = np.random.default_rng(seed)
    rows = [line.split("\t") for line in pysam.view(str(bam)).splitlines()]
    names = list(dict.fromkeys(row[0] for row in rows))
    extra = rng.poisson(more * rng.exponential(size=len(names)))
    copies = dict(zip(names, (1 + extra).tolist(), strict=True))
    ends = np.cumsum([len(row[9]) for row in rows]).tolist()
    text = _mutated(
        np.frombuffer("".join(row[9] for row in rows).encode(), np.uint8), pcr_error, rng
    )
    reads = [
        (row, copy, text[end - len(row[9]) : end])
        for row, end in zip(rows, ends, strict=True)
        for copy in range(copies[row[0]])
    ]
    bases = np.concatenate([own for _, _, own in reads])
    qualities = rng.choice(_QUALITIES, len(bases), p=_SHARES)
    seen = _mutated(bases, 10 ** ((overstated - qualities.astype(float)) / 10), rng)
    seen, stated = seen.tobytes().decode(), (qualities + 33).tobytes().decode()
    with path.open("w") as sam:
        sam.write(pysam.view("-H", "--no-PG", str(bam)))
        at = 0
        for row, copy, own in reads:
            part = slice(at, at := at + len(own))
            tags = [tag for tag in row[11:] if tag[:2] not in ("MD", "NM")]
            print(
                f"{row[0]}.{copy}", *row[1:9], seen[part], stated[part], *tags, sep="\t", file=sam
            )
    return 1 - len(rows) / len(reads)


def _mutated(letters, rates, rng):
    letters, wrong = letters.copy(), np.flatnonzero(rng.random(len(letters)) < rates)
    others = _LETTERS.searchsorted(letters[wrong]) + rng.integers(1, 4, len(wrong))
    letters[wrong] = _LETTERS[others % 4]
    return letters
