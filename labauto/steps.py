"""A plan as a plain list of steps, one a trace."""

from dataclasses import dataclass
from itertools import product

from labauto.measurement import Bias, Device, Role
from labauto.plan import Plan


@dataclass(frozen=True)
class Step:
    index: int
    """Its place in the list, from 0."""
    role: Role
    site: str
    """Where the probes stand: a dummy's site, or a device's name."""
    device: Device | None
    bias: Bias
    """All None for a dummy, which is measured with the outputs off."""

    @property
    def place(self) -> tuple[Role, str]:
        return self.role, self.site

    def __str__(self) -> str:
        return f"{self.site} at {self.bias}" if self.device else f"the {self.role} dummy"


def biases(plan: Plan) -> list[Bias]:
    """The biases of one device, each once. Vds changes fastest, and Vbs slowest."""
    # Once the bulk is driven, a grid that says nothing of it holds it at 0 V.
    unswept = (0.0,) if any(grid.vbs for grid in plan.sweep) else (None,)
    points = (
        Bias(vgs, vds, vbs)
        for grid in plan.sweep
        for vbs, vgs, vds in product(grid.vbs or unswept, grid.vgs, grid.vds)
    )
    return list(dict.fromkeys(points))


def expand(plan: Plan) -> list[Step]:
    """The dummies that are to be measured, then every bias of each device in turn."""
    steps: list[Step] = []
    for role, dummy in plan.dummies.by_role().items():
        if dummy.site:
            steps.append(Step(len(steps), role, dummy.site, None, Bias()))
    for device, bias in product(plan.devices, biases(plan)):
        steps.append(Step(len(steps), "device", device.name, device, bias))
    return steps
