import numpy as np

import labauto
from labauto.twoport import fit_error


class LargestStep(labauto.BiasChooser):
    """Measures halfway between the two neighbouring traces that differ most."""

    name = "largest-step"

    def choose(self, state):
        traces, free = state.data.measurements, state.unmeasured
        if len(traces) < 6 or not free:
            return labauto.Choice()  # the fixed order spreads the first points
        volts = np.array([m.bias[:2] for m in traces])
        steps = {}
        for bias in free:
            a, b = np.argsort(np.hypot(*(volts - bias[:2]).T))[:2]
            gap = min(
                np.hypot(*np.subtract(bias[:2], other[:2])) for other in (traces[a].bias, *state.pending)
            )
            share = min(gap / (np.hypot(*(volts[a] - volts[b])) + 1e-3), 1)
            steps[bias] = share * fit_error(traces[a].s, traces[b].s)
        worst = max(steps, key=steps.get)
        if steps[worst] <= state.tolerance:
            return labauto.Choice([], steps, steps[worst], stop="no large step is left", reached=True)
        return labauto.Choice([(worst, "its neighbours differ most")], steps, steps[worst])


@labauto.hookimpl
def labauto_bias_choosers():
    return [LargestStep]
