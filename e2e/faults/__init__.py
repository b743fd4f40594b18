"""Faults under traffic."""
