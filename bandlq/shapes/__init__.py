"""The shape of a plant: what its field is drawn on, and where its devices sit."""
