"""Prices debt whose cash flows depend on credit ratings."""
