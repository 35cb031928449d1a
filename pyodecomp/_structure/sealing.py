"""The rules that keep a black box's block sealed: it takes no row, and no nonlinear term."""

from collections.abc import Hashable
from typing import Any

from pyodecomp._errors import ModelError, suggestion
from pyodecomp._structure.flat import FlatModel
from pyodecomp._structure.tags import Tags, check_acyclic

#: The block of all that is in no black box, if the user names none.
REST = "rest"


class Seals:
    """The black boxes of a model, among its blocks. Their names are added to the tags."""

    def __init__(self, flat: FlatModel, tags: Tags) -> None:
        self._flat, self._tags = flat, tags
        #: Each box's variables, by its block.
        self.variables: dict[int, list[int]] = {}
        #: The block of each variable that nothing but its box may set.
        self.private: dict[int, int] = {}
        for box, variables in flat.black_boxes:
            tags.add_data([], box.name)
            self.variables[block := tags.names.index(box.name)] = variables
            self.private.update(dict.fromkeys(variables[len(box.linking) :], block))
            if box.parent is not None:
                tags.parents[box.name] = box.parent
        if self.variables:
            self._check_uses()
            self._check_parents()
        if self.variables and len(self.variables) == len(tags.names):
            tags.add_data([], REST if REST not in tags.names else (REST,))

    def open_block(self, block: int | None) -> int | None:
        """Return the block, unless it is a black box."""
        return None if block in self.variables else block

    def check_tag(self, component: Any, block: int | None) -> None:
        """Refuse a constraint that is tagged with a black box."""
        if block is not None and block in self.variables:
            raise ModelError(
                f"{component.name!r} is tagged with {self._tags.names[block]!r}, which is a black "
                "box. Leave it untagged, or enforce it in the function."
            )

    def first_user(self, variable: int) -> int | None:
        """Return the first box that has the variable."""
        return next((b for b, variables in self.variables.items() if variable in variables), None)

    def check_ties(self, representative: list[int]) -> None:
        """Refuse two variables of one box that ``x == y`` rows have made one."""
        for block, variables in self.variables.items():
            first: dict[int, int] = {}
            for j in variables:
                if (i := first.setdefault(representative[j], j)) != j:
                    names = [self._flat.variables[k].name for k in (i, j)]
                    raise ModelError(
                        f"The model ties {names[0]!r} to {names[1]!r}, both of black box "
                        f"{self._tags.names[block]!r}. List only one of them."
                    )

    def _check_parents(self) -> None:
        tags = self._tags
        for box, _ in self._flat.black_boxes:
            if box.parent is not None and box.parent not in (*tags.names, REST):
                raise ModelError(
                    f"The parent {box.parent!r} of black box {box.name!r} is not a block. "
                    f"{suggestion(box.parent, {*tags.names, REST} - {box.name})}"
                )
        check_acyclic(tags.parents, tags.parents)

    def _check_uses(self) -> None:
        flat, designs = self._flat, set()
        for box, variables in flat.black_boxes:
            designs.update(variables[len(variables) - len(box.design) :])
            for j in variables:
                if j in self.private and self._tags.names[self.private[j]] != box.name:
                    self._refuse(f"Black box {box.name!r}", j)
        for row in flat.rows:
            for j in self.private.keys() & flat.row_variables(row):
                self._refuse(repr(row.component.name), j)
        for sos in flat.sos:
            for j in self.private.keys() & sos.variables:
                self._refuse(repr(sos.component.name), j)
        for row in flat.objectives:
            for operand in row.operands:
                for j in self.private.keys() & flat.support(operand):
                    if operand >= 0 or j in designs:
                        self._refuse(repr(row.component.name), j)

    def _refuse(self, user: str, variable: int) -> None:
        name: Hashable = self._tags.names[self.private[variable]]
        raise ModelError(
            f"{user} uses {self._flat.variables[variable].name!r}, which is private to black box "
            f"{name!r}. Its `objective` may only be a linear term of an Objective, and its "
            "`design` is only loaded. For any other use, list the variable under `linking`."
        )
