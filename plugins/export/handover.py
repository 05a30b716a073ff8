"""What the exports that hand a device's data on to another program have in common."""

import json
import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from labauto import DeviceData, DeviceExporter, IndexRow, Measurement, __version__
from labauto.textfiles import safe_name, write_text

from ..marks import SIMULATED
from ..readers.remarks import FILE_MARK, GEOMETRY, TRACE_MARK
from .headers import comments


@dataclass(frozen=True)
class Sheet:
    """The traces of one file, by rising Vbs, Vgs and Vds. They all know the same voltages and currents."""

    traces: Sequence[Measurement]

    @property
    def labels(self) -> dict[str, str]:
        """Those that all the traces share."""
        first = self.traces[0].labels
        return {k: v for k, v in first.items() if all(m.labels.get(k) == v for m in self.traces)}

    @property
    def geometry(self) -> dict[str, float]:
        device = self.traces[0].device
        return {name: value for name in GEOMETRY if (value := getattr(device, name)) is not None}

    def heading(self) -> str:
        first, labels = self.traces[0], self.labels
        done = labels.get("deembedded") == "yes"
        lines = [
            f"labauto {__version__}: S-parameters at 50 Ohm, port 1 the gate, port 2 the drain; SI units",
            f"Device {first.device.name}",
            "De-embedded" if done else "Not de-embedded: includes any pads and feed lines",
            *[SIMULATED] * (labels.get("simulated") == "yes"),
            *dict.fromkeys(f"FLAGGED measurement: {m.flag}" for m in self.traces if m.flag),
        ]
        device = first.device.model_dump(exclude=set(GEOMETRY), exclude_defaults=True)
        return comments("!", lines) + f"{FILE_MARK}{json.dumps({'device': device, 'labels': labels})}\n"

    def remarks(self) -> Iterator[str]:
        """For each trace, the comment that goes before its block, or nothing."""
        shared = self.labels
        for m in self.traces:
            own = {k: v for k, v in m.labels.items() if k not in shared}
            yield f"{TRACE_MARK}{json.dumps({'flag': m.flag, 'labels': own})}\n" if own or m.flag else ""


def volts(m: Measurement) -> dict[str, float]:
    """The known ones, the outermost sweep first."""
    return {k: float(v) for k in ("vbs", "vgs", "vds") if (v := getattr(m.bias, k)) is not None}


def currents(m: Measurement) -> dict[str, float]:
    return {k: float(v) for k, v in (("id", m.id), ("ig", m.ig)) if v is not None}


def data_rows(m: Measurement, constants: Sequence[float]) -> str:
    """Frequency, S11, S12, S21, S22 and `constants`, in the digits that read back exactly."""
    table = np.column_stack([m.frequency, m.s.reshape(-1, 4).copy().view(float)])
    tail = "".join(f" {value!r}" for value in constants)
    return "".join(f"  {' '.join(map(repr, row))}{tail}\n" for row in table.tolist())


class Handover(DeviceExporter):
    """One file a device, and further ones for the traces that the format cannot hold beside the others."""

    def apart(self, m: Measurement, visit: int) -> Hashable:
        """What else must be equal within a file. `visit` counts the traces at this bias, from 1."""
        return None

    @abstractmethod
    def text(self, sheet: Sheet) -> str: ...

    def export(self, data: DeviceData, folder: Path) -> Iterator[IndexRow]:
        groups: dict[tuple[Hashable, ...], list[Measurement]] = {}
        visits: Counter[Hashable] = Counter()
        for m in sorted((*data.measurements, *data.flagged), key=lambda m: m.number):
            if self.simulated:
                m = replace(m, labels={**m.labels, "simulated": "yes"})
            # Neither format can flag a trace, so flagged ones go into a file of their own.
            kind = (bool(m.flag), m.labels.get("deembedded"), *volts(m), *currents(m))
            visits[point := (kind, self.apart(m, 1), m.bias)] += 1
            groups.setdefault((*kind, self.apart(m, visits[point])), []).append(m)
        names: Counter[str] = Counter()
        for traces in sorted(groups.values(), key=len, reverse=True):
            stem = safe_name(data.device.name) + "-flagged" * bool(traces[0].flag)
            names[stem] += 1
            file = f"{stem}{f'-{names[stem]}' * (names[stem] > 1)}.{self.name}"
            sheet = Sheet(sorted(traces, key=lambda m: tuple(volts(m).values())))
            write_text(folder / file, self.text(sheet))
            # Or a device named `short` would be read back as a dummy.
            role = "device" if re.search("open|short|thr", data.device.name, re.IGNORECASE) else ""
            yield {"file": file, "device": data.device.name, **sheet.geometry, "role": role}
