"""From a file, as someone saved it, to batches of probes."""
