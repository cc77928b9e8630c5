"""Is the continuous loop stable, and if no loop can be, why not?"""
