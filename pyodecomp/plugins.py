"""What a coordinator or a back end in another package builds on."""

from pyodecomp._algebra.coupling import Coupling
from pyodecomp._algebra.program import Program, Shape
from pyodecomp._algebra.tape import FLOATS
from pyodecomp._backends.base import Backend, Block, Outcome, Settings, Solution, Task
from pyodecomp._coordinators.base import Coordinator, Options, Step
from pyodecomp._execution.optimality import Point
from pyodecomp._execution.problem import SplitProblem
from pyodecomp._execution.response import Response

__all__ = [
    "FLOATS",
    "Backend",
    "Block",
    "Coordinator",
    "Coupling",
    "Options",
    "Outcome",
    "Point",
    "Program",
    "Response",
    "Settings",
    "Shape",
    "Solution",
    "SplitProblem",
    "Step",
    "Task",
]
