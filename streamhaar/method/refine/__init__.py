"""Haar peaks as candidates, and least squares to choose among them."""
