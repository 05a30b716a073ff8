"""Descriptions of the simulated instruments and wafers, and example plans."""
