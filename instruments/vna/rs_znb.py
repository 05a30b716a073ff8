"""The Rohde & Schwarz ZNB and ZNA."""

from .scpi import NamedTraces

# The full two-port methods, without and with a power calibration.
_FULL = {"TOSM", "UOSM", "TRL", "TOM", "TSM", "TRM", "TNA", "ART"}
_FULL |= {"PTOS", "PUOS", "PTRL", "PTOM", "PTSM", "PTRM", "PTNA", "ARPT"}


class RsZnb(NamedTraces):
    """Rohde & Schwarz ZNB or ZNA network analyser."""

    name = "rs-znb"
    family, models = "ZNB or ZNA", "ZN[AB]"
    band, powers, widest_filter, most_points = (9e3, 110e9), (-90, 20), 30e6, 100_001

    frequency_query, trace_query = "CALC1:DATA:STIM?", "CALC1:DATA? SDAT"
    catalogue_query, definition = "CALC1:PAR:CAT?", "CALC1:PAR:SDEF '{name}','{parameter}'"
    hold = ("INIT1:CONT 0", "TRIG1:SOUR IMM")
    borrowed = ("SENS1:SWE:COUN", "TRIG1:SOUR", "INIT1:CONT")

    def _is_two_port(self, parameter: str | None) -> bool:
        if parameter:
            # The label beside the selected trace: empty if the calibration is for other ports.
            label = self._text("SENS1:CORR:SST?").upper()
            if "CA" not in label or "OFF" in label:
                return False
        return self._text("SENS1:CORR:DATA:PAR? TYPE") in _FULL

    def _sweep(self, count: int, seconds: float) -> None:
        self._write(f"SENS1:SWE:COUN {count}", "INIT1:IMM")
        self._wait(count * seconds)
