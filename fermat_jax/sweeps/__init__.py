"""Simulation sweeps: the plan, running its cells, and keeping the results."""
