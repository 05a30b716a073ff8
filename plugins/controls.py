"""Which voltage each transconductance follows."""

from labauto.circuit import Circuit, Transconductance


def control_nodes(circuit: Circuit) -> dict[str, tuple[str, str]]:
    """By the name of its part. With no resistor to charge `through`, it follows the capacitor's whole branch."""
    nodes = {part.name: part.nodes for part in circuit.parts()}
    branches = [branch for shell in circuit.shells for branch in shell.branches.values()]
    branches += [one.branch for one in circuit.network]
    found = {part.name: nodes[part.elements[3]] for part in circuit.parts() if part.kind == "gm"}
    for source in branches:
        if isinstance(source, Transconductance) and not source.through:
            whole = next(branch.units() for branch in branches if source.across in branch.units())
            ends = [own for name, own in nodes.items() if name in whole]
            found[source.gm or source.cm] = ends[0][0], ends[-1][1]
    return found
