"""Files parked on disk, from being read until they are lined up."""
