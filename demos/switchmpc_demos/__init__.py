"""Example plants, the figures and tables of the paper, benchmarks, and the command."""
