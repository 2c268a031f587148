"""The one way to run work over a cohort. It knows no method."""
