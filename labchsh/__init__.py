"""Find and verify a CHSH violation of an unknown two-photon state."""

__version__ = "0.1.0"
