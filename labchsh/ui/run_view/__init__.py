"""What the live page, the report and the notebook show alike."""
