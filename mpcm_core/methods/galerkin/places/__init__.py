"""Galerkin for a model with places.

All places share each subsystem's mesh, and so the integrals of every rule that they have alike.
A state has shape (rows, 2, places): the solution and its twin. A subsystem's rows are its cells'
moments, or for one of the model's `mixtures` the masses of its shapes.
"""

from .attempt import attempt_in_places

__all__ = ["attempt_in_places"]
