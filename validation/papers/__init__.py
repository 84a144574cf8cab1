"""The source papers' tables, recomputed beside the printed values."""
