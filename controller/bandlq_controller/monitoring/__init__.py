"""What a gateway tells of itself: its status, its log and its Prometheus metrics."""
