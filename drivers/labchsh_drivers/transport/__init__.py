"""What the drivers share: links to serial ports and VISA resources, errors, a base class."""
