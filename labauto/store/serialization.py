"""An outcome as a row of the store: JSON for the values, little-endian floats for the curves."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from pydantic_core import from_json

from labauto.data.measurement import Bias
from labauto.data.noise_data import NoiseData
from labauto.data.results import Card, Check, Curve, Elements, Finding, Law, Model, Outcome, Result, Status

T = TypeVar("T")


def pack(o: Outcome) -> tuple[Any, ...]:
    curves, arrays = [], []
    for curve in o.curves:
        curves.append(
            _fields(curve) | {"x": len(curve.x), "data": list(curve.data), "fits": list(curve.fits)}
        )
        arrays += [curve.x, *curve.data.values(), *curve.fits.values()]
    with np.errstate(over="ignore"):
        values = b"".join(np.asarray(array, dtype="<f4").tobytes() for array in arrays)
    parts = [[_fields(finding) for finding in part] for part in (o.results, o.models, o.laws, o.cards)]
    *texts, cards, drawn = (json.dumps(part, separators=(",", ":")) for part in (*parts, curves))
    checks = pack_checks(o.checks)
    return (o.plugin, o.device, o.measurement, o.status, o.reason, *texts, drawn, values, cards, checks)


def pack_checks(checks: Iterable[Check]) -> str:
    return json.dumps([vars(check) for check in checks], separators=(",", ":"))


def unpack_checks(text: str) -> tuple[Check, ...]:
    return tuple(
        Check(**item | {"bias": Bias(*item["bias"]), "concerns": tuple(item["concerns"])})
        for item in json.loads(text)
    )


def pack_noise(data: NoiseData | None) -> bytes | None:
    """Rows of frequency, figure, the source's two parts, and Rn or NaN."""
    if data is None:
        return None
    rn = np.full(len(data.frequency), np.nan) if data.rn is None else data.rn
    columns = [data.frequency, data.figure, data.source.real, data.source.imag, rn]
    return np.column_stack(columns).astype("<f8").tobytes()


def unpack_noise(packed: bytes | None) -> NoiseData | None:
    if packed is None:
        return None
    frequency, figure, real, imaginary, rn = np.frombuffer(packed, "<f8").reshape(-1, 5).T
    return NoiseData(frequency, figure, real + 1j * imaginary, None if np.isnan(rn[0]) else rn)


def unpack(
    plugin: str,
    device: str,
    measurement: int,
    status: Status,
    reason: str,
    results: str,
    models: str,
    laws: str,
    curves: str,
    values: bytes,
    cards: str,
    checks: str,
) -> Outcome:
    found = _unchecked(Result, _items(results, plugin))
    built = _unchecked(Model, map(_model_fields, _items(models, plugin)))
    drawn = tuple(_curves(_items(curves, plugin), values)) if values else ()
    stated = tuple(Law(**_with_tuples(item)) for item in _items(laws, plugin))
    fitted = tuple(Card(**_with_tuples(item)) for item in _items(cards, plugin))
    checked = () if checks == "[]" else unpack_checks(checks)
    return Outcome(plugin, device, measurement, status, reason, found, built, drawn, stated, fitted, checked)


def _items(text: str, method: str) -> list[dict[str, Any]]:
    """The fields of each finding."""
    if text == "[]":
        return []
    try:
        items: list[dict[str, Any]] = from_json(text)  # twice as fast as the standard parser
    except ValueError:  # it refuses the lone surrogates that a file's name can hold
        items = json.loads(text)
    volts, bias = None, Bias()
    for item in items:
        if item["bias"] != volts:
            volts = item["bias"]
            bias = Bias(*volts)
        item["bias"], item["method"] = bias, method
    return items


def _unchecked(kind: type[T], items: Iterable[dict[str, Any]]) -> tuple[T, ...]:
    """Without the constructor, which is slow for a frozen class. A run has tens of thousands."""
    findings = []
    for fields in items:
        finding = object.__new__(kind)
        object.__setattr__(finding, "__dict__", fields)
        findings.append(finding)
    return tuple(findings)


def _model_fields(item: dict[str, Any]) -> dict[str, Any]:
    item["band"], item["assumed"] = tuple(item.get("band", ())), tuple(item.get("assumed", ()))
    item["elements"] = Elements(item["elements"])
    return item


def _curves(items: Iterable[dict[str, Any]], values: bytes) -> Iterator[Curve]:
    rest = np.frombuffer(values, "<f4").astype(float)
    for item in items:
        size = item["x"] * (1 + len(item["data"]) + len(item["fits"]))
        arrays, rest = iter(rest[:size].reshape(-1, item["x"])), rest[size:]
        x = next(arrays)
        series = {kind: {name: next(arrays) for name in item[kind]} for kind in ("data", "fits")}
        item.update(series, x=x)
        yield Curve(**item)


def _with_tuples(item: dict[str, Any]) -> dict[str, Any]:
    lists = {key: tuple(value) for key, value in item.items() if isinstance(value, list)}
    return item | lists | {"ranges": {name: tuple(ends) for name, ends in item["ranges"].items()}}


def _fields(finding: Finding) -> dict[str, Any]:
    fields = vars(finding).copy()
    del fields["method"]
    return fields
