"""A bias chooser that picks at random, and then ends its device or misbehaves. For the fault campaign and tests."""

import os
import random
import time
from typing import Literal

import labauto


class Unruly(labauto.BiasChooser):
    name = "unruly"

    class Options(labauto.Settings):
        after: int = 3
        """Traces."""
        then: Literal["stop", "raise", "crash", "stray", "nonsense", "stall"] = "stop"

    def choose(self, state):
        count, free = len(state.data.measurements) + len(state.data.flagged), state.unmeasured
        if count < self.options.after:
            picked = random.Random(count).sample(free, min(len(free), 2))
            expected = dict.fromkeys(free, 0.05)
            return labauto.Choice(
                [(bias, f"at random, after {len(state.earlier)} devices") for bias in picked], expected
            )
        match self.options.then:
            case "raise":
                raise ValueError("out of ideas")
            case "crash":
                os._exit(9)
            case "stray":
                return labauto.Choice([(labauto.Bias(0.61, 5.0), "beyond the plan")])
            case "nonsense":
                return [0.6, 1.2]
            case "stall":
                time.sleep(3600)
        return labauto.Choice(error=0.005, stop="that will do", reached=True)


@labauto.hookimpl
def labauto_bias_choosers():
    return [Unruly]
