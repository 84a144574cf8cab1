"""The checks of `ratinglattice validate`. Each holds an engine's figure against one that was reached another way."""
