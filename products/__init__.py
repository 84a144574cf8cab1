"""Contracts, and their valuation on the models."""
