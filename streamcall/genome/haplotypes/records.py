"""Where the fields of VCF or BCF records lie in their bytes, and what can be wrong with them."""

import numpy as np

from streamcall.support.arrays import columns

RECORD = columns(
    contig=np.int64,  # BCF's number; in VCF, where the first line of a run of this contig starts
    position=np.int64,  # from 0
    name=(np.int64, 2),  # the start and the end
    alleles=(np.int64, 2),
    genotypes=(np.int64, 2),
    allele_count=np.int64,
    ploidy=np.int64,  # in BCF, the values for each person
    width=np.int64,  # and the bytes of each value
)
LONGEST_RECORD = 1 << 28
MOST_ALLELES = 0xFFFF
NO_ALLELE = 0xFFFF  # in a haploid person's second place

(
    NO_PROBLEM,
    MALFORMED,
    TOO_FEW_COLUMNS,
    TOO_MANY_COLUMNS,
    BAD_POSITION,
    BAD_ALLELES,
    NO_GENOTYPES,
    # From here on, they are one person's.
    UNPHASED,
    MISSING,
    POLYPLOID,
    BAD_GENOTYPE,
) = range(11)

PROBLEMS = {
    MALFORMED: "is no BCF record that fits the header; get a fresh copy of the file",
    TOO_FEW_COLUMNS: "has fewer columns than the #CHROM line; "
    "check that the file is complete, and has tabs between its columns",
    TOO_MANY_COLUMNS: "has more columns than the #CHROM line; correct or remove it",
    BAD_POSITION: "its position is not a whole number from 1 up; correct or remove it",
    BAD_ALLELES: "has an empty or malformed allele, or REF as an ALT; correct or remove it",
    NO_GENOTYPES: "has no GT; use a panel with phased genotypes",
    UNPHASED: "is heterozygous but not phased; phase the panel, as with SHAPEIT or Beagle, "
    "or keep only phased sites with `bcftools view -p`",
    MISSING: "has a missing allele; let a phasing program fill it in, "
    "or drop such sites with `bcftools view -g ^miss`",
    POLYPLOID: "has more than two alleles; use a panel of haploid or diploid samples",
    BAD_GENOTYPE: "has a GT that is malformed, or names an allele that the record lacks; "
    "correct or remove the record",
}
