"""The run log, its exports, and tables of counts from elsewhere."""
