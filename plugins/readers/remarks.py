"""The comments in which our own MDM and MDIF files keep what those formats have no place for.

Names, labels and flags are JSON there, so any text stays on its line and comes back as it was.
"""

import re
from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace
from json import loads

from pydantic import BaseModel, ValidationError

from labauto import DataFile, Device, Measurement

FILE_MARK = "! labauto-file "
TRACE_MARK = "! labauto-trace "
GEOMETRY = ("gate_length", "finger_width", "fingers")

_MARKED = re.compile(f"^({FILE_MARK}|{TRACE_MARK})(.*)", re.MULTILINE)


class _Remark(BaseModel):
    device: dict[str, object] = {}
    labels: dict[str, str] = {}
    flag: str = ""


def restored(file: DataFile, traces: Sequence[Measurement], lines: Sequence[int]) -> list[Measurement]:
    """The traces that start on `lines`, as they were exported. Empty for another program's file."""
    if FILE_MARK not in file.text:
        return []
    whole, own, line, place = None, {}, 1, 0
    for match in _MARKED.finditer(file.text):
        line, place = line + file.text.count("\n", place, match.start()), match.start()
        try:
            remark = _Remark.model_validate(loads(match[2]))
        except (ValueError, RecursionError):
            raise file.error("this comment of labauto's is damaged; restore or remove it", line) from None
        if match[1] == TRACE_MARK:
            own[bisect(lines, line)] = remark
        elif whole:
            raise file.error("a second export starts here; keep each in a file of its own", line)
        else:
            whole = remark
    if whole is None:
        return []
    found = []
    for k, trace in enumerate(traces):
        remark = own.get(k, _Remark())
        geometry = {name: trace.labels[name] for name in GEOMETRY if name in trace.labels}
        try:
            device = Device.model_validate({"name": "device"} | whole.device | geometry)
        except ValidationError as error:
            problem = error.errors()[0]
            raise file.error(f"{problem['loc'][0]}: {problem['msg']}", lines[k]) from None
        added = {name: text for name, text in trace.labels.items() if name not in (*GEOMETRY, "repeat")}
        labels = added | whole.labels | remark.labels
        found.append(replace(trace, device=device, labels=labels, flag=remark.flag))
    return found
