"""The loop as it runs: sampled, with each command held and perhaps late."""
