"""The validation report: its inputs, its result and its page."""
