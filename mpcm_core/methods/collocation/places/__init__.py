"""MPCM for a model with places.

A state has shape (rows, 1, places). A subsystem's rows are its values at the nodes, or for one of
the model's `mixtures` the masses of its shapes. Each place has its own C(t).
"""
