"""Users' files: reading them whatever saved them, and writing them without harm."""
