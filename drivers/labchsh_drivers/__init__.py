"""QCoDeS drivers for rotation stages and coincidence counters."""
