"""Prometheus metrics. A gateway without `[metrics]` imports none of this."""
