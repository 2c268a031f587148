"""Each stage says what to read, and which method to apply. `graph` runs it."""
