"""The hooks. Each returns a list of what the plugin adds; docs/plugins.md describes them."""

from collections.abc import Iterable

import pluggy

from labauto.circuit import Circuit
from labauto.compact import CompactModel
from labauto.drivers import BenchProvider, Driver
from labauto.pluginapi.choosers import BiasChooser
from labauto.pluginapi.deembedding import Deembedding
from labauto.pluginapi.exporters import Exporter
from labauto.pluginapi.guards import Guard
from labauto.pluginapi.methods import Method
from labauto.pluginapi.readers import Reader

hookspec = pluggy.HookspecMarker("labauto")
hookimpl = pluggy.HookimplMarker("labauto")

# mypy: disable-error-code="empty-body"


@hookspec
def labauto_readers() -> Iterable[type[Reader]]:
    """Readers of measurement files."""


@hookspec
def labauto_deembeddings() -> Iterable[type[Deembedding]]:
    """Ways to remove pads with dummies."""


@hookspec
def labauto_methods() -> Iterable[type[Method]]:
    """Extraction methods."""


@hookspec
def labauto_circuits() -> Iterable[Circuit]:
    """Equivalent circuits."""


@hookspec
def labauto_compact_models() -> Iterable[type[CompactModel]]:
    """Models whose cards `card-fit` can fit."""


@hookspec
def labauto_exporters() -> Iterable[type[Exporter]]:
    """Writers of files in a run's export folder."""


@hookspec
def labauto_guards() -> Iterable[type[Guard]]:
    """Checks that watch a sweep."""


@hookspec
def labauto_bias_choosers() -> Iterable[type[BiasChooser]]:
    """Ways to pick the biases of an adaptive sweep."""


@hookspec
def labauto_drivers() -> Iterable[type[Driver]]:
    """Instrument drivers."""


@hookspec
def labauto_benches() -> Iterable[type[BenchProvider]]:
    """Benches that are chosen by name and bring their own VISA library, such as `sim`."""
