"""The colours of a map, on the page and in files."""

from bokeh.palettes import Viridis256

# From the lowest value to the highest. Colours between two of them are mixed.
RAMP = tuple(Viridis256[::15])
# For picked places: none of them is on the ramp, and each is legible on both themes.
PICK_COLOURS = ("#E0245E", "#E68A00", "#2E8BE6", "#B565D9")
MISSING = "#c9ced6"
