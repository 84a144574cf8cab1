"""Default swaps on one name or many, each written once against the distributions of `lattice.portfolio`."""
