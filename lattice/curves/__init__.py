"""Zero curves, spreads by rating and volatilities."""
