"""The banded observer: solved on windows of a coarse model, cut, and checked on the plant."""
