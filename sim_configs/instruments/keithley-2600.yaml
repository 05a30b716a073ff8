# The static part of the simulated 2602B. smua and smub arrive here as smuX.
# The rest is in instruments/simulated/keithley_2600.py. Each channel has its own copy of the properties.
spec: "1.1"
devices:
  keithley-2600:
    error:
      error_queue:
        - q: "print(errorqueue.next())"
          default: "0.000000e+00\tQueue Is Empty\t0.000000e+00\t1.000000e+00"
          command_error: "-2.850000e+02\tProgram syntax\t2.000000e+01\t1.000000e+00"
          out_of_range: "1.101000e+03\tParameter too big\t2.000000e+01\t1.000000e+00"
    dialogues:
      - {q: "*IDN?", r: "Keithley Instruments Inc., Model 2602B, SIMULATED, 3.2.2"}
      # Modes of which only one is simulated.
      - {q: "format.asciiprecision = 7"}
      - {q: "smuX.source.autorangev = 0"}
      - {q: "smuX.source.offmode = 0"}
      - {q: "smuX.measure.autorangei = 1"}
    properties:
      lowest_current_range:
        default: 1.0e-7
        getter: {q: "smuX.measure.lowrangei", r: "{}"}
        setter: {q: "smuX.measure.lowrangei = {}"}
        specs: {type: float, min: 1.0e-7, max: 3}
      level:
        default: 0
        getter: {q: "smuX.source.levelv", r: "{}"}
        setter: {q: "smuX.source.levelv = {}"}
        specs: {type: float, min: -40, max: 40}
      output:
        default: 0
        getter: {q: "smuX.source.output", r: "{}"}
        setter: {q: "smuX.source.output = {}"}
        specs: {type: int, valid: [0, 1]}
      function:
        default: 1
        getter: {q: "smuX.source.func", r: "{}"}
        setter: {q: "smuX.source.func = {}"}
        specs: {type: int, valid: [0, 1]}
      range:
        default: 40
        getter: {q: "smuX.source.rangev", r: "{}"}
        setter: {q: "smuX.source.rangev = {}"}
        specs: {type: float, min: 0, max: 40}
      compliance:
        default: 1
        getter: {q: "smuX.source.limiti", r: "{}"}
        setter: {q: "smuX.source.limiti = {}"}
        specs: {type: float, min: 1e-8, max: 3}
      nplc:
        default: 1
        getter: {q: "smuX.measure.nplc", r: "{}"}
        setter: {q: "smuX.measure.nplc = {}"}
        specs: {type: float, min: 0.001, max: 25}
      four_wire:
        default: 0
        getter: {q: "smuX.sense", r: "{}"}
        setter: {q: "smuX.sense = {}"}
        specs: {type: int, valid: [0, 1]}
      power_limit:
        default: 0
        getter: {q: "smuX.source.limitp", r: "{}"}
        setter: {q: "smuX.source.limitp = {}"}
        specs: {type: float}
      sink:
        default: 0
        getter: {q: "smuX.source.sink", r: "{}"}
        setter: {q: "smuX.source.sink = {}"}
        specs: {type: int, valid: [0, 1]}
      off_function:
        default: 1
        getter: {q: "smuX.source.offfunc", r: "{}"}
        setter: {q: "smuX.source.offfunc = {}"}
        specs: {type: int, valid: [0, 1]}
      count:
        default: 1
        getter: {q: "smuX.measure.count", r: "{}"}
        setter: {q: "smuX.measure.count = {}"}
        specs: {type: int, min: 1}
      delay:
        default: 0
        getter: {q: "smuX.measure.delay", r: "{}"}
        setter: {q: "smuX.measure.delay = {}"}
        specs: {type: float}
      filter:
        default: 0
        getter: {q: "smuX.measure.filter.enable", r: "{}"}
        setter: {q: "smuX.measure.filter.enable = {}"}
        specs: {type: int, valid: [0, 1]}
      relative_current:
        default: 0
        getter: {q: "smuX.measure.rel.enablei", r: "{}"}
        setter: {q: "smuX.measure.rel.enablei = {}"}
        specs: {type: int, valid: [0, 1]}
      relative_voltage:
        default: 0
        getter: {q: "smuX.measure.rel.enablev", r: "{}"}
        setter: {q: "smuX.measure.rel.enablev = {}"}
        specs: {type: int, valid: [0, 1]}
