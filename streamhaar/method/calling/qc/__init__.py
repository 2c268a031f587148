"""Checking a sample and its answer against the data."""
