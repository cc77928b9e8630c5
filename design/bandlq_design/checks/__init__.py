"""Is the continuous loop stable, and what does it cost?"""
