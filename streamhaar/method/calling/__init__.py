"""From segments to losses and gains."""
