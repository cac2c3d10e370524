"""States, optics and statistics: arrays in, arrays out."""
