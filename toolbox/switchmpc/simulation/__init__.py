"""Closed loops on an engine: single runs and stress tests."""
