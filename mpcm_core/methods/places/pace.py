"""Whether a run looks like needing far more work than it is allowed."""

# After each such share of its work, a run is hopeless if the rest would need so many times all.
_STRETCH, _HOPELESS = 0.04, 4.0


class Pace:
    def __init__(self, allowed: float, t_end: float, spent: float = 0.0) -> None:
        self._allowed, self._t_end, self._marks = allowed, t_end, [(0.0, spent)]

    def is_hopeless(self, time: float, spent: float) -> bool:
        """Never in the first stretch, whose steps may be short because fast travel settles."""
        since, before = self._marks[-1]
        if (used := spent - before) < _STRETCH * self._allowed:
            return False
        self._marks.append((time, spent))
        is_slow = used * (self._t_end - time) > _HOPELESS * self._allowed * (time - since)
        return is_slow and len(self._marks) > 2
