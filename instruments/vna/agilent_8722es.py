"""The Agilent (HP) 8722ES, which speaks HP mnemonics and not SCPI.

Its output queue holds one reply, so each query travels alone. It is never preset: that loses the calibration.
"""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from labauto import Settings
from labauto.drivers import Analyser, Setup, Stimulus
from labauto.twoport import Complex, Real
from labauto.units import format_quantity

POINTS = (3, 11, 21, 26, 51, 101, 201, 401, 801, 1601)
IF_BANDWIDTHS = (10, 30, 100, 300, 1000, 3000, 3700, 6000)
LOWEST, HIGHEST = 50e6, 40.05e9
LEAST_POWER = -75.0
PARAMETERS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}


class Agilent8722ES(Analyser):
    """Agilent 8722ES network analyser, 50 MHz to 40 GHz."""

    name = "agilent-8722es"
    read_termination = None  # replies end with EOI, and a binary block may hold any byte
    error_query = "OUTPERRO;"
    _restore: tuple[str, ...] = ()

    class Options(Settings):
        option_007: bool = False
        """The test set with a mechanical transfer switch, which gives 5 dB more."""

    @classmethod
    def objections(cls, wanted: Stimulus, options: Any) -> Iterator[tuple[str, str]]:
        for key, hertz in (("start", wanted.start), ("stop", wanted.stop)):
            if hertz is not None and not LOWEST <= hertz <= HIGHEST:
                given = format_quantity(hertz, "Hz")
                yield key, f"the 8722ES cannot reach {given}; write 50 MHz to 40.05 GHz"
        if wanted.points is not None and wanted.points not in POINTS:
            yield "points", f"the 8722ES cannot sweep {wanted.points} points; write one of {_listed(POINTS)}"
        if wanted.if_bandwidth is not None and wanted.if_bandwidth not in IF_BANDWIDTHS:
            remedy = f"write one of {_listed(IF_BANDWIDTHS)} Hz"
            yield "if_bandwidth", f"the 8722ES has no {wanted.if_bandwidth:g} Hz filter; {remedy}"
        most = (-10 if (wanted.stop or 0) > 20e9 else -5) + (5 if options.option_007 else 0)
        if wanted.power is not None and not LEAST_POWER <= wanted.power <= most:
            remedy = f"write {LEAST_POWER:g} to {most} dBm"
            yield "power", f"the 8722ES cannot hold {wanted.power:g} dBm over this sweep; {remedy}"

    @classmethod
    def estimate(cls, wanted: Stimulus) -> float:
        # Four parameters, each swept in both directions and then transferred.
        return 4 * (2 * (wanted.points or 201) * (1 / (wanted.if_bandwidth or 3000) + 1e-3) + 0.1)

    def identify(self) -> str:
        identity = self.link.query("OUTPIDEN;")
        if [field.strip() for field in identity.split(",")][1:2] != ["8722ES"]:
            raise self.link.error(f"is {identity[:80]!r}, not an 8722ES; check the address")
        return identity

    def read_setup(self) -> Setup:
        number = self.link.number
        return Setup(
            frequency=self._frequencies(),
            power=number("POWE?;"),
            if_bandwidth=number("IFBW?;"),
            averages=round(number("AVERFACT?;")) if number("AVERO?;") else 1,
            sweep_time=number("SWET?;"),
            calibration=self._calibration(),
        )

    def _frequencies(self) -> Real:
        points = round(self.link.number("POIN?;"))
        if self.link.number("LINFREQ?;"):
            start, stop = self.link.number("STAR?;"), self.link.number("STOP?;")
            frequency = np.linspace(start, stop, max(points, 0))
        elif self.link.number("LOGFREQ?;") or self.link.number("LISFREQ?;"):
            # The limit-test report has four fields a point, the frequency first.
            frequency = np.array(self.link.numbers("OUTPLIML;", 4 * points, self._transfer(points))[::4])
        else:
            raise self.link.error("is set to a power or CW sweep; choose a frequency sweep, and calibrate")
        if not len(frequency) or (np.diff(frequency) <= 0).any():
            raise self.link.error("its frequencies do not rise; set a span, without overlapping segments")
        return frequency

    def _calibration(self) -> Literal["none", "partial", "two-port"]:
        if not self.link.number("CORR?;"):
            return "none"
        # Without the question mark these would start a new calibration.
        return "two-port" if self.link.number("CALIFUL2?;") or self.link.number("CALITRL2?;") else "partial"

    def acquire(self) -> None:
        self.link.errors("OUTPERRO;")  # those of earlier users
        shown = next((f"{name};" for name in PARAMETERS if self.link.number(f"{name}?;")), "S11;")
        source = "SOUPON;" if self.link.number("SOUP?;") else "SOUPOFF;"
        self._restore = (shown, source, "CONT;" if self.link.number("CONT?;") else "HOLD;")
        self.link.write("HOLD;")

    def release(self) -> None:
        for command in self._restore:
            self.link.write(command)

    def configure(self, wanted: Stimulus) -> None:
        if wanted.points is not None:
            self.link.write("LINFREQ;")
        values = (wanted.start, wanted.stop, wanted.points, wanted.power, wanted.if_bandwidth)
        for mnemonic, value in zip(("STAR", "STOP", "POIN", "POWE", "IFBW"), values, strict=True):
            if value is not None:
                self.link.write(f"{mnemonic} {value:.12g};")
        self.link.require_no_errors("OUTPERRO;")

    def set_rf(self, on: bool) -> None:
        self.link.write("SOUPON;" if on else "SOUPOFF;")

    def measure(self, setup: Setup) -> Complex:
        # OPC? goes before the command that it waits for. Anything sent during the sweep would stall the bus.
        trigger = f"OPC?;NUMG {setup.averages};" if setup.averages > 1 else "OPC?;SING;"
        # Two directions, and twice that because SWET? leaves out retrace and band switching.
        timeout = 4 * setup.averages * setup.sweep_time + 10
        s = np.empty((len(setup.frequency), 2, 2), complex)
        # A sweep for each: it is not documented that the other three are fresh after one.
        for name, (row, column) in PARAMETERS.items():
            self.link.write(f"{name};")
            if self.link.number(trigger, timeout) != 1:
                raise self.link.error("did not confirm the end of its sweep")
            s[:, row, column] = self._trace(len(s))
        if setup.calibration == "two-port" and not self.link.number("CORR?;"):
            raise self.link.error("its correction went off during the run; recall the calibration")
        self.link.require_no_errors("OUTPERRO;")
        return s

    def _trace(self, points: int) -> Any:
        """FORM2 is `#A`, a 16-bit byte count and pairs of 32-bit floats, all big-endian, with no line end."""
        with self.link.exchange("FORM2;OUTPDATA;", self._transfer(points)) as resource:
            header = resource.read_bytes(4)
            if header != b"#A" + (8 * points).to_bytes(2, "big"):
                raise self.link.error(f"sent a block that starts {header!r}, not one of {points} points")
            return np.frombuffer(resource.read_bytes(8 * points), ">c8")

    def _transfer(self, points: int) -> float:
        return self.link.timeout + 0.01 * points


def _listed(values: tuple[int, ...]) -> str:
    return ", ".join(map(str, values))
