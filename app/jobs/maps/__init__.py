"""What the page shows of a model with places: where they are, their colours, and the check."""
