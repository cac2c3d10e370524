"""The bench file: its keys, its drivers and how it is read."""
