"""What bandlq tells a person: summaries in words, and pictures."""
