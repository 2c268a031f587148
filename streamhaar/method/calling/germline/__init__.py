"""Whole copies in one person's read depth, from one bin up."""
