"""Live changes of the law: the orders that carry them, and keeping them on disk."""
