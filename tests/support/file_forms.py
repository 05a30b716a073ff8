"""What the tests of the readers share."""

import numpy as np

JUNK = [
    "",
    "\n",
    " ",
    "-",
    ",",
    ";",
    "#",
    "%",
    "[",
    "!",
    '"',
    "=",
    "0",
    "e999",
    "e300",
    "nan",
    "\0",
    "²",
    "END\n",
]


def from_z(z, parameter, ohms):
    """The textbook definitions, which share nothing with the reader."""
    if parameter == "S":
        normal = z / np.sqrt(np.outer(ohms, ohms))
        return (normal - np.eye(2)) @ np.linalg.inv(normal + np.eye(2))
    h = np.array([[np.linalg.det(z), z[:, 0, 1]], [-z[:, 1, 0], np.ones(len(z))]]) / z[:, 1, 1]
    h = h.transpose(2, 0, 1)
    return {"Z": z, "Y": np.linalg.inv(z), "H": h, "G": np.linalg.inv(h)}[parameter]
