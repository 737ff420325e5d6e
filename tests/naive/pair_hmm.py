"""The pair HMM's forward algorithm on full matrices, and gap rates by regular expression."""

import re

import numpy as np

EXTEND = 0.2


def gap_rates(haplotype):
    rates = [2e-5] * len(haplotype)
    for period in range(1, 5):
        for start in range(len(haplotype)):
            # The longest stretch from here with this period, a partial last copy included.
            unit = haplotype[start : start + period]
            length = re.match(f"(?:{unit})*", haplotype[start:]).end()
            while haplotype[start + length : start + length + 1] == unit[length % len(unit)]:
                length += 1
            if "N" not in unit and length // period > 2:
                for at in range(start, start + length):
                    rates[at] = max(rates[at], min(2e-5 * 1.5 ** (length // period - 2), 5e-3))
    return rates


def forward(emissions, haplotype, rates, allowed=lambda i, j: True):
    """``allowed`` says which cells (read base, haplotype base) a path may use."""
    match, insertion, deletion = np.zeros((3, len(emissions) + 1, len(haplotype) + 1))
    for i, emission in enumerate(emissions):
        for j, base in enumerate(haplotype):
            if not allowed(i, j):
                continue
            arriving = match[i - 1, j - 1] * (1 - 2 * rates[j - 1])
            arriving += (insertion[i - 1, j - 1] + deletion[i - 1, j - 1]) * (1 - EXTEND)
            match[i, j] = emission["ACGTN".index(base)] * (arriving if i else 1)
            insertion[i, j] = (match[i - 1, j] * rates[j] + insertion[i - 1, j] * EXTEND) / 4
            deletion[i, j] = match[i, j - 1] * rates[j - 1] + deletion[i, j - 1] * EXTEND
    return match[-2].sum() + insertion[-2].sum()
