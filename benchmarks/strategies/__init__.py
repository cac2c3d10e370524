"""All strategies, and Qiskit's SPSA, through the real run loop on the same states."""
