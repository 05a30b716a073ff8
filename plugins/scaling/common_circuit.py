from collections.abc import Iterator
from dataclasses import replace

from labauto import Finding, Result, Run, RunMethod

from ..extraction.joint.method import JointFit
from ..extraction.joint.selection import describe
from .family import family

# With a free time constant at every bias, this network has no smooth course over bias and length.
_UNSCALABLE = {"cgb", "rgb"}


class CommonCircuit(RunMethod):
    """The one circuit that all gate lengths share, for scaling.

    With `auto`, each device has its own elements, and their values cannot be compared. The elements
    that most devices have are kept, and a device that had others is fitted again.
    """

    name = "common-circuit"
    needs = ("joint-fit",)
    priority = -20

    def extract(self, run: Run) -> Iterator[Finding]:
        devices = family(run).devices
        own = {device.name: set(run.findings(device.name).models[0].elements) for device in devices}
        votes = {name: sum(name in names for names in own.values()) for name in run.circuit.elements}
        kept = {name for name, count in votes.items() if count > len(own) / 2} - _UNSCALABLE
        if not kept & {"cds", "cjd", "cdb"}:
            kept |= {
                "cds"
            } & votes.keys()  # the devices disagree on the drain's capacitance, but each has one
        circuit = run.circuit.only(kept)
        yield Result(
            "circuit", len(circuit.elements), note=f"{describe(circuit)}: {' '.join(circuit.elements)}"
        )
        options = JointFit.Options(**run.record["analysis"]["options"].get(JointFit.name, {}))
        for device, names in own.items():
            if names != circuit.elements.keys():
                for found in JointFit(options).extract(replace(run.device(device), circuit=circuit)):
                    outer = isinstance(found, Result) and found.parameter in kept and found.bias.vgs is None
                    if outer:
                        yield replace(found, device=device)
