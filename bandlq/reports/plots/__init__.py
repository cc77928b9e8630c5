"""Pictures. They load matplotlib, so import them only when one is drawn."""
