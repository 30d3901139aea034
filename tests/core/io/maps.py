"""Maps and models with places, for tests."""

import json

import numpy as np

from mpcm_core import load_model


def square(east, north, size=1.0):
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]
    return [[east + size * i, north + size * j] for i, j in corners]


def feature(name, *rings, kind="Polygon", **properties):
    geometry = {"type": kind, "coordinates": list(rings)} if rings else None
    return {"type": "Feature", "properties": {"name": name, **properties}, "geometry": geometry}


def collection(*features):
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def wavy_grid(side, points, noise=0.0, seed=0):
    """A map of bent squares. With `noise`, each place's outline is off in its own way."""
    rng, steps = np.random.default_rng(seed), np.arange(points) / points
    unit = np.concatenate([steps, 1 + 1j * steps, 1 + 1j - steps, 1j - 1j * steps])
    features = []
    for j, i in np.ndindex(side, side):
        z = np.round(unit + i + 1j * j, 9)
        ring = np.column_stack(
            [z.real + 0.1 * np.sin(9 * z.imag), z.imag + 0.1 * np.sin(7 * z.real)]
        )
        ring += noise * rng.uniform(-1, 1, 2)
        features.append(feature(f"{i + 1},{j + 1}", [*ring.tolist(), ring[0].tolist()]))
    return collection(*features)


def weights(places):
    """The weight of each link, by the names of its two ends."""
    links, names = places.network, places.names
    rows = zip(links.origins, links.ends, links.weights, strict=True)
    return {(names[a], names[b]): float(weight) for a, b, weight in rows}


def model_in(folder, places, files, initial="1", more="", **reports):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    text = f'[places]\n{places}\n[[subsystem]]\nname = "people"\ninitial = {initial}\n{more}'
    (folder / "m.toml").write_text(text, encoding="utf-8")
    return load_model(folder / "m.toml", **reports)
