"""What carries bytes between a driver and an emulator, faults included."""
