"""Linear algebra that the stages of a design share."""
