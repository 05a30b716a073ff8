"""The built-in bias choosers, which steer an adaptive sweep."""

from labauto import BiasChooser, hookimpl

from .choosers import LeastSure, Precision


@hookimpl
def labauto_bias_choosers() -> list[type[BiasChooser]]:
    return [LeastSure, Precision]
