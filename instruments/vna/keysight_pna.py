"""The Keysight PNA family, and the analysers that share its firmware."""

import re

from .scpi import NamedTraces


class KeysightPna(NamedTraces):
    """Keysight PNA, PNA-L, PNA-X or E5080 network analyser."""

    name = "keysight-pna"
    family, models = "PNA", r"N52\d\d|E836\d|E5080"
    band, powers, widest_filter, most_points = (900.0, 125e9), (-90, 20), 15e6, 100_001

    frequency_query, trace_query = "SENS1:X?", "CALC1:DATA? SDATA"
    catalogue_query, definition = "CALC1:PAR:CAT:EXT?", "CALC1:PAR:EXT '{name}',{parameter}"
    hold = ("SENS1:SWE:MODE HOLD", "TRIG:SOUR IMM")
    borrowed = ("SENS1:SWE:GRO:COUN", "TRIG:SOUR", "SENS1:SWE:MODE")

    def _is_two_port(self, parameter: str | None) -> bool:
        # The question has no answer until a trace is selected, which touching one on the screen need not do.
        if parameter is None and not self._text("CALC1:PAR:SEL?"):
            self.link.write(f"CALC1:PAR:SEL '{self._names()[0]}'")
        return bool(re.match(r"Full \d+ Port[^(]*\(1, ?2[,)]", self._text("CALC1:CORR:TYPE?")))

    def _sweep(self, count: int, seconds: float) -> None:
        if count > 1:
            self._write(f"SENS1:SWE:GRO:COUN {count}", "SENS1:SWE:MODE GRO")
        else:
            self.link.write("SENS1:SWE:MODE SING")
        self._wait(count * seconds)
