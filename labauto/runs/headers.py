"""Writes the run's verdict into the header of each exported file, once it is known."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from labauto.data import verdict
from labauto.data.results import Check
from labauto.errors import LabautoError
from labauto.pluginapi.exporters import Exporter
from labauto.textfiles import one_line

_MARK = "Verdict:"
_MOST_FAULTS = 3
_MOST_ASSUMPTIONS = 8
_LONGEST = 230  # characters. Some simulators cut a line at 255


def header_lines(checks: Sequence[Check], devices: int) -> list[str]:
    """Each starts with the same word, by which the next verdict finds and replaces it."""
    faults, assumed = verdict.faults(checks, devices), verdict.assumptions(checks, devices)
    lines = [f"{line.status}. {line.text}" for line in faults[:_MOST_FAULTS]] or ["good"]
    if faults:
        lines[0] = f"{verdict.worst(checks)}. {faults[0].text}"
        lines[1:] = [f"also {line}" for line in lines[1:]]
    lines += [f"assumed. {line.text}" for line in assumed[:_MOST_ASSUMPTIONS]]
    if len(faults) > _MOST_FAULTS or len(assumed) > _MOST_ASSUMPTIONS:
        lines.append("the run's checks.csv has more")
    return [one_line(f"{_MARK} {line}")[:_LONGEST] for line in lines]


def write_headers(
    exports: Path, exporters: Mapping[str, type[Exporter]], checks: Sequence[Check], devices: int
) -> None:
    """Into the files of earlier exports too, so that no two files of a run disagree."""
    lines = header_lines(checks, devices)
    for name, exporter in exporters.items():
        for path in (exports / name).glob("*") if exporter.comment else ():
            if path.name != "index.csv" and path.is_file():
                _write_header(path, exporter.comment, lines)


def _write_header(path: Path, comment: str, lines: Sequence[str]) -> None:
    draft, old = path.with_name(f".{path.name}.part"), f"{comment} {_MARK}".encode()
    try:
        content = path.read_bytes()
        starts = [comment.encode()]
        if comment == "*":  # such lines may also stand within /* and */
            starts.append(b"/*")
        if not content.startswith(tuple(starts)):  # it is not the exporter's, or has no header
            return
        first, _, rest = content.partition(b"\n")
        while rest.startswith(old):
            rest = rest.partition(b"\n")[2]
        new = first + "".join(f"\n{comment} {line}" for line in lines).encode() + b"\n" + rest
        if new != content:
            draft.write_bytes(new)
            draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise LabautoError(f"{path}: cannot be written ({error.strerror}); is it open elsewhere?") from error
