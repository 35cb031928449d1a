"""``method="auto"``: pick a decomposition method from the structure."""

from pyodecomp._execution.problem import SplitProblem


def choose_method(problem: SplitProblem) -> tuple[str, str]:
    """Return a method, and why."""
    if problem.discrete:
        return "branch_and_bound", "the model has discrete choices, which call for a search"
    if problem.layout.pairs:
        return "penalty", "the model has complementarity conditions"
    return "admm", "the variables are continuous, so prices and penalties can bring agreement"
