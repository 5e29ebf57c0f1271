"""No guidance: every component is a source, numbered: notes from low to high, noise, hits."""

from dataclasses import replace
from typing import Any

from sepkit.guides import Defaults, Guide, Plan, Sources, Task
from sepkit.guides.counting import count_components
from sepkit.guides.traits import CHARACTERS, Axes, describe
from sepkit.nmf.result import Factorization

N_COMPONENTS = 8


class Blind(Guide):
    # From a random start, two notes often end in one component while another splits a third.
    defaults = Defaults(init="nndsvdar")

    def __init__(self, n_components: int | str | None) -> None:
        self.n_components = n_components or N_COMPONENTS

    def record(self) -> dict[str, Any]:
        return {"guide": "none", "n_components": self.n_components}

    def plan(self, task: Task) -> Plan:
        if isinstance(self.n_components, str):
            W = count_components(task)
            return Plan(n_components=W.shape[1], W=W)
        return Plan(n_components=self.n_components)

    def assign(
        self, task: Task, plan: Plan, result: Factorization
    ) -> tuple[Factorization, Sources]:
        groups = in_order(task, result, [[k] for k in range(plan.n_components)])
        order = [k for (k,) in groups]
        result = replace(result, W=result.W[:, order], H=result.H[order])
        return result, numbered([[k] for k in range(len(order))])


def in_order(task: Task, result: Factorization, groups: list[list[int]]) -> list[list[int]]:
    def place(group: list[int]) -> tuple[int, float]:
        traits = describe(result, group, Axes.of(task.spectrogram))
        kind = CHARACTERS.index(traits.character)
        return kind, traits.pitch_hz or traits.low_hz

    return sorted(groups, key=place)


def numbered(groups: list[list[int]]) -> Sources:
    digits = max(len(str(len(groups))), 2)
    return {f"{number:0{digits}}": group for number, group in enumerate(groups, 1)}
