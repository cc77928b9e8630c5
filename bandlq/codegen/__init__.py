"""A law as plain C99: the fixed sources in `c/`, and the tables that are generated for them."""
