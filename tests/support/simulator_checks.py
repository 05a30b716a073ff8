"""Tests that need a simulator skip without it, unless LABAUTO_REQUIRE_SIMULATORS is set."""

import os

import pytest

from labauto.simulators.ngspice import NGSPICE
from labauto.simulators.process import MissingSimulator
from labauto.simulators.vacask import OPENVAF, VACASK


def _require(*programs):
    try:
        for program in programs:
            program.find()
    except MissingSimulator as error:
        (pytest.fail if os.environ.get("LABAUTO_REQUIRE_SIMULATORS") else pytest.skip)(str(error))


def require_ngspice():
    _require(NGSPICE)


def require_vacask():
    _require(OPENVAF, VACASK)
