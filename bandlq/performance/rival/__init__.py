"""The rival of a design: a well-tuned PI loop for each zone, on the same trials."""
