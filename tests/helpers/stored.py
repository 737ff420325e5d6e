"""How far two VCFs of the same samples agree."""

import re
from typing import NamedTuple

from tests.helpers.running import parse_vcf


class Agreement(NamedTuple):
    count: int
    share: float


def _change(reference, allele):
    """An ALT without the end that it shares with REF; nothing for REF."""
    while min(len(reference), len(allele)) > 1 and reference[-1] == allele[-1]:
        reference, allele = reference[:-1], allele[:-1]
    return "" if allele == reference else f"{reference}>{allele}"


def _genotypes(vcf):
    for record in parse_vcf(vcf):
        changes = {".": "."} | {
            str(index): _change(record.alleles[0], one) for index, one in enumerate(record.alleles)
        }
        is_indel = max(map(len, record.alleles)) > 1
        for column, sample in enumerate(record.samples):
            genotype = sorted(changes[one] for one in re.split("[/|]", sample["GT"]))
            yield (is_indel, record.contig, record.position, column), genotype, record, sample


def agreement(first, second, least_site_quality=30, least_quality=0):
    """Of the first's genotypes with an ALT, how many the second has too: for SNPs, and indels."""
    theirs = {key: genotype for key, genotype, *_ in _genotypes(second)}
    outcomes = [], []
    for key, genotype, record, sample in _genotypes(first):
        is_sure = least_site_quality is None or (record.quality or 0) >= least_site_quality
        is_sure &= int(sample.get("GQ", ".").replace(".", "0")) >= least_quality
        if is_sure and ">" in "".join(genotype):
            outcomes[key[0]].append(theirs.get(key) == genotype)
    return [Agreement(len(one), sum(one) / len(one) if one else 1.0) for one in outcomes]
