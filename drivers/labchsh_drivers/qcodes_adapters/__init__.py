"""Stages and counters made of somebody else's QCoDeS instrument."""
