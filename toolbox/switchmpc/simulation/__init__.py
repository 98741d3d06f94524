"""Closed loops: single runs, stress tests and parameter sweeps."""
