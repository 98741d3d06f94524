"""Closed loops: single runs, stress tests and the trial runs of a design."""
