"""How soon a step of the set point settles, and the search for the weight that gives a time."""
