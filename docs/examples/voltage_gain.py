import labauto
from labauto.units import Frequency


class VoltageGain(labauto.MeasurementMethod):
    """Open-circuit voltage gain, |Y21 / Y22|, at low frequency."""

    name = "voltage-gain"
    provides = ("av",)

    class Options(labauto.Settings):
        below: Frequency = 1e9

    def extract(self, m):
        low = m.frequency <= self.options.below
        if not low.any():
            raise labauto.NotApplicable("no frequency is low enough")
        gain = abs(m.y[low, 1, 0] / m.y[low, 1, 1])
        flag = "not flat" if gain.std() > 0.1 * gain.mean() else ""
        yield labauto.Result("av", gain.mean(), flag=flag)


@labauto.hookimpl
def labauto_methods():
    return [VoltageGain]
