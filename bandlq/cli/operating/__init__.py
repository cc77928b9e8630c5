"""The commands that watch and steer a running fleet."""
