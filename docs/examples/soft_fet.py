import labauto
from labauto.compact import Parameter
from labauto_plugins.verilog_a import VerilogAModel


class SoftFet(VerilogAModel):
    name = "soft-fet"
    source = "soft_fet.va"
    module = "soft_fet"
    polarity = "type"

    def parameters(self, process):
        cox = 3.45e-11 / process.oxide
        gain = process.mobility * cox
        return [
            Parameter("vt", process.threshold, -1, 2, "threshold", unit="V"),
            Parameter("n", 1.3, 1, 2.5, "threshold"),
            Parameter("kp", gain, gain / 10, gain * 10, "linear", log=True, unit="A/V²"),
            Parameter("theta", 0.2, 0, 10, "linear", unit="1/V"),
            Parameter("lambda", 0.05, 0, 2, "saturation", unit="1/V"),
            Parameter("cox", cox, cox / 3, cox * 3, "charge", log=True, unit="F/m²"),
        ]


@labauto.hookimpl
def labauto_compact_models():
    return [SoftFet]
