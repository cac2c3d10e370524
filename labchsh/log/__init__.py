"""The log: its format, its writer and reader, and its exports."""
