"""Make the static law and the observer, check each, and choose the one that runs."""
