"""The YAML files that ship in sim_configs/."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml

from labauto import InputError
from labauto.textfiles import read_text


def shipped(folder: str) -> dict[str, Path]:
    """By name, without the extension."""
    root = Path(str(files("labauto_sim_configs")))
    return {path.stem: path for path in sorted((root / folder).glob("*.yaml"))}


def read_yaml(path: Path) -> dict[str, Any]:
    """Every scalar stays text, as both pyvisa-sim and the settings expect."""
    try:
        data = yaml.load(read_text(path, 2**20), Loader=yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path}: keys and values are expected here")
    return data
