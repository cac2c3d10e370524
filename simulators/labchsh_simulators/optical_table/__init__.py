"""The simulated table: source, optics, stages and detectors."""
