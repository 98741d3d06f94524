"""Offline work: invariant sets, funnels, dwell times and certificates."""
