"""Valuation methods and their settings."""
