"""Second-order CSPSA."""
