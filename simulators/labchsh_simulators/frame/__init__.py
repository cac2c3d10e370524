"""What the emulators share: a clock, ports, faults and a base class."""
