"""The hot-spot example as plain NumPy and SciPy, for the benchmark and as an independent check."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.ndimage import maximum_filter
from scipy.sparse import diags_array, eye_array, kron

SIDE = 32
EAST, NORTH = (each.ravel() for each in np.meshgrid(*[(np.arange(SIDE) + 0.5) / SIDE] * 2))
_RING = diags_array([1.0] * 4, offsets=[1 - SIDE, -1, 1, SIDE - 1], shape=(SIDE, SIDE))
NEIGHBOURS = (kron(_RING, eye_array(SIDE)) + kron(eye_array(SIDE), _RING)).tocsr()


def hot_spots(times, spread=1.8, method="RK45", tolerance=1e-9):
    """The burglars and the marks, each of shape (times, places)."""
    count = SIDE**2

    def slope(t, state):
        burglars, marks = state[:count], state[count:]
        attractiveness = 0.5 + marks
        burglaries = attractiveness * burglars
        arriving = attractiveness * (NEIGHBOURS @ (burglars / (NEIGHBOURS @ attractiveness)))
        return np.concatenate(
            [
                2 + 60 * (arriving - burglars) - burglaries,
                burglaries + spread / 4 * (NEIGHBOURS @ marks) - (1 + spread) * marks,
            ]
        )

    uneven = np.sin(5003 * EAST**2 + 7001 * NORTH**2 + 3011 * EAST * NORTH)
    start = np.concatenate([np.full(count, 0.8), 2 + 0.05 * uneven])
    options = {"rtol": tolerance, "atol": tolerance}
    if method == "BDF":
        options["jac_sparsity"] = kron(np.ones((2, 2)), NEIGHBOURS @ NEIGHBOURS + NEIGHBOURS)
    found = solve_ivp(slope, (0, times[-1]), start, method, times, **options).y.T
    return found[:, :count], found[:, count:]


def peaks(marks):
    """The places of the hot spots: the highest among their neighbours, and twice the mean."""
    grid = marks.reshape(SIDE, SIDE)
    return np.flatnonzero((grid == maximum_filter(grid, 3, mode="wrap")) & (grid > 2 * grid.mean()))
