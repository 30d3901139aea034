"""The Fit view: a visitor's data, the model over them, and the fits that were made."""
