"""From rows of settings and counts to S or a state."""
