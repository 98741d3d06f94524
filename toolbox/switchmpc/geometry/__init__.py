"""Polyhedra and their algorithms. Knows nothing of systems."""
