"""Links to serial ports and VISA resources, and their errors."""
