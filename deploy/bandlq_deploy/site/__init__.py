"""The site file: which boards there are, how they are reached, and what is wired to each."""
