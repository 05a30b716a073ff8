# The bench named `sim`. Every simulated bench starts from these instruments.
provider: sim
analyser: {driver: agilent-8722es, address: "GPIB0::16::INSTR"}
gate: {driver: keithley-2400, address: "GPIB0::24::INSTR"}
drain: {driver: keithley-2400, address: "GPIB0::25::INSTR"}
bulk: {driver: keithley-2400, address: "GPIB0::26::INSTR"}
