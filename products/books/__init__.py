"""Books of bond positions: their terms, scenarios and valuation, in one process or many."""
