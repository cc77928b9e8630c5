"""Ready-made plants, and the way from a second-order model to a plant."""

from bandlq_model.builders.bracket import bracket
from bandlq_model.builders.heat import heat
from bandlq_model.builders.perforated_plate import perforated_plate
from bandlq_model.builders.vibration import bending_plate, membrane
from bandlq_model.plant.second_order import second_order_plant

__all__ = ["bending_plate", "bracket", "heat", "membrane", "perforated_plate", "second_order_plant"]
