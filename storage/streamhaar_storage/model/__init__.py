"""What a cohort is: its tracks, its probes, and the genome that they lie on."""
