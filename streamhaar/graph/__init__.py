"""Cutting a cohort into tasks, running them, and keeping what they finish."""
