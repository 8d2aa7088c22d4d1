"""Track hypotheses as trees, which global hypotheses share."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from stonesoup.types.detection import Detection
from stonesoup.types.state import State
from stonesoup.types.track import Track
from stonesoup.types.update import Update


@dataclass(eq=False, slots=True)
class Target:
    """What all the branches of one tree share.

    ``track`` follows the best hypothesis, and is made when the target first has a state there. Its first
    ``settled`` states are the same in every hypothesis.
    """

    metadata: dict[str, Any] = field(default_factory=dict)
    track: Track | None = None
    settled: int = 0
    name: str | None = None


@dataclass(eq=False, slots=True)
class Node:
    """One target after one scan, under one history. A node with no ``state`` has been sighted only once.

    A node is *settled* once every hypothesis descends from it. It then forgets its parent, and its
    states belong to its target's track.
    """

    target: Target
    parent: "Node | None"
    scan: int
    time: datetime
    existence: float
    state: State | None = None
    #: The states that this step adds to the track: two at a second sighting, and maybe none at a miss.
    added: tuple[State, ...] = ()
    detection: Detection | None = None
    #: The latest few detections, this node's included.
    recent: tuple[Detection, ...] = ()
    deadline: datetime = datetime.max
    ended: bool = False
    settled: bool = False
    #: True for an initiator's track that is more likely clutter, until it is detected again.
    tentative: bool = False

    @property
    def reported(self) -> bool:
        return self.state is not None and not self.tentative

    def open_steps(self) -> Iterator["Node"]:
        """This node and its ancestors, newest first, as far back as they are not settled."""
        node: Node | None = self
        while node is not None and not node.settled:
            yield node
            node = node.parent

    def open_states(self) -> list[State]:
        return [state for step in reversed(list(self.open_steps())) for state in step.added]

    def states(self) -> list[State]:
        """The whole track under this history."""
        track = self.target.track
        return (list(track.states[: self.target.settled]) if track is not None else []) + self.open_states()


def detections_of(states: list[State]) -> Iterator[Detection]:
    for state in states:
        if isinstance(state, Update) and state.hypothesis:
            yield state.hypothesis.measurement
