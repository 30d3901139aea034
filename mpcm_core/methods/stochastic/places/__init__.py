"""The exact simulation of a model with places."""
