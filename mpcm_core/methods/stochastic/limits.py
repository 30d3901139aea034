"""The largest simulations that are accepted. docs/limits.md lists these for users."""

from ...errors import ModelError, SolveError

MAX_AGENTS = 20_000_000  # Each has a state in memory.
MAX_BINNED_AGENTS = 10**12  # Only counted, and floats count exactly this far.
MAX_BINS = 2_000
MAX_RUNS = 1_000_000
MAX_SEED = 2**63 - 1
MAX_STEPS = 10**8
# Outcome shares in the tables of a binned model, and numbers in the histograms of one run.
MAX_TABLE_ENTRIES = 20_000_000
MAX_HISTOGRAM_VALUES = 20_000_000
# Snapshots times subsystems, for agents.
MAX_PROFILES = 100_000
# With places: numbers in the snapshots of one run, and places whose quantities need reviews.
MAX_PLACE_VALUES = 40_000_000
MAX_REVIEWED_PLACES = 4_096
# Work is counted in simulated encounters, of which a core does some tens of millions a second.
MAX_RUN_WORK = 1e10
MAX_ENSEMBLE_WORK = 1e12
MAX_ENCOUNTERS_EACH = 1e5
# A population has exploded once its mass has grown so many times, or an agent is this far out.
MAX_GROWTH = 1e30
MAX_AGENT_STATE = 1e100
# Noise can take a rate such as 1 - mass() below 0: by this many standard errors of its highest.
DIP = 10.0


def check_ensemble(work: float, runs: int) -> None:
    """Refuse more runs than could finish in some hours."""
    if work * runs > MAX_ENSEMBLE_WORK:
        raise ModelError(
            f"{runs:,} runs would take the work of about {work * runs:.2g} encounters, and the "
            f"limit is {MAX_ENSEMBLE_WORK:g}. Use at most {int(MAX_ENSEMBLE_WORK / work):,} runs, "
            "or make each one smaller.",
            ("method", "runs"),
        )


def bad_rate(label: str, found: str, key: str = "rate") -> str:
    """Why a rate or a preference that passed the model's checks ends a run."""
    return f"{label}: {key} gives {found}, and must be bounded and not negative. Use clip(...)."


def overrun(time: float) -> SolveError:
    """The error that ends a run which takes more work than was foreseen."""
    return SolveError(
        time,
        f"it passed the limit of {MAX_RUN_WORK:g} trial encounters. Lower the highest rate or the "
        "final time, or use fewer agents.",
    )


def check_growth(time: float, growth: float, to_come: float = 0.0, agents: int = 0) -> None:
    """End a run whose mass has grown too far, or so that the encounters `to_come` are too many."""
    if growth > MAX_GROWTH:
        consequence = f"the limit is {MAX_GROWTH:g}"
    elif growth > 1000 and to_come > min(MAX_ENCOUNTERS_EACH * agents, MAX_RUN_WORK):
        consequence = "its encounters are too many to follow"
    else:
        return
    raise SolveError(
        time,
        f"the population explodes. Its mass has grown {growth:.2g} times, and {consequence}. Lower "
        "the final time, or add deaths that grow with mass().",
    )
