"""What `bandlq inspect` finds in a file."""
