"""Ways from a state gain F to a sparse output gain K."""
