"""Circuit simulators, run as separate programs."""

__all__ = ["cards", "ngspice", "osdi", "osdi_worker", "ports", "process", "rawfile", "vacask"]  # noqa: F822
