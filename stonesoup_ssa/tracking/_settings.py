"""How a user's settings reach the parts of a recipe."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from stonesoup.base import Base
from stonesoup.tracker.base import Tracker

from ._composition import compose
from ._types import Problem

_Part = TypeVar("_Part", bound=Base)


class RecipeSettings(dict[str, Any]):
    """The properties that a problem and a caller set on the parts of a recipe, by name.

    From the weakest to the strongest, they are those of ``problem.settings`` that some part has, those
    of ``problem.settings[recipe]``, and ``overrides``.

    Parameters
    ----------
    recipe
        The recipe's name.
    problem
        What the recipe was given.
    overrides
        The recipe's keyword arguments.
    parts
        The classes that the recipe builds. A setting goes to each that has a property of its name.

    Raises
    ------
    TypeError
        If a setting that is meant for this recipe is a property of none of its parts.
    """

    def __init__(
        self, recipe: str, problem: Problem, overrides: Mapping[str, Any], parts: Sequence[type[Base]]
    ) -> None:
        names = {name for part in parts for name in part.properties}
        own = {**problem.settings.get(recipe, {}), **overrides}
        if unknown := own.keys() - names:
            raise TypeError(
                f"{recipe} has no setting {min(unknown)!r}. Choose from: {', '.join(sorted(names))}"
            )
        super().__init__({name: value for name, value in problem.settings.items() if name in names} | own)

    def build(self, part: type[_Part], /, **defaults: Any) -> _Part:
        """A part with the recipe's ``defaults``, but for the properties that are set here.

        A tracker is built by :func:`compose`, which checks its parts.
        """
        values = defaults | {name: value for name, value in self.items() if name in part.properties}
        return compose(part, **values) if issubclass(part, Tracker) else part(**values)
