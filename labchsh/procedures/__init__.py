"""Work on the table other than a run."""
