"""What a gain costs, and how much of that it loses against the optimum."""
