"""From batches of reads to tiles of sites, each with the bases that were seen there."""
