# The static part of the simulated 2400, in pyvisa-sim's format. ON and OFF arrive here as 1 and 0.
# Readings and the output's effect on the device are in instruments/simulated/keithley_2400.py.
spec: "1.1"
devices:
  keithley-2400:
    error:
      error_queue:
        - q: ":SYST:ERR?"
          default: '0,"No error"'
          command_error: '-113,"Undefined header"'
          out_of_range: '-222,"Parameter data out of range"'
          output_off: '+803,"Not permitted with OUTPUT off"'
    dialogues:
      - {q: "*IDN?", r: "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIMULATED,C32"}
      # Modes of which only one is simulated.
      - {q: ":SOUR:VOLT:MODE FIX"}
      - {q: ":SOUR:CLE:AUTO 0"}
      - {q: ":OUTP:SMOD NORM"}
      - {q: ":SENS:FUNC:CONC 0"}
      - {q: ':SENS:FUNC "CURR"'}
      - {q: ":SENS:CURR:RANG:AUTO 1"}
      - {q: ":ARM:COUN 1"}
      - {q: ":TRIG:COUN 1"}
      - {q: ":FORM:DATA ASC"}
    properties:
      level:
        default: 0
        getter: {q: ":SOUR:VOLT:LEV?", r: "{:+.6E}"}
        setter: {q: ":SOUR:VOLT:LEV {}"}
        specs: {type: float, min: -210, max: 210}
      output:
        default: 0
        getter: {q: ":OUTP?", r: "{:d}"}
        setter: {q: ":OUTP {}"}
        specs: {type: int, valid: [0, 1]}
      function:
        default: VOLT
        getter: {q: ":SOUR:FUNC?", r: "{}"}
        setter: {q: ":SOUR:FUNC {}"}
        specs: {type: str, valid: [VOLT, CURR]}
      range:
        default: 21
        getter: {q: ":SOUR:VOLT:RANG?", r: "{:.2f}"}
        setter: {q: ":SOUR:VOLT:RANG {}"}
        specs: {type: float, min: 0, max: 210}
      compliance:
        default: 105e-6
        getter: {q: ":SENS:CURR:PROT?", r: "{:+.6E}"}
        setter: {q: ":SENS:CURR:PROT {}"}
        specs: {type: float, min: 1e-9, max: 1.05}
      nplc:
        default: 1
        getter: {q: ":SENS:CURR:NPLC?", r: "{:.2f}"}
        setter: {q: ":SENS:CURR:NPLC {}"}
        specs: {type: float, min: 0.01, max: 10}
      elements:
        default: VOLT,CURR,RES,TIME,STAT
        getter: {q: ":FORM:ELEM?", r: "{}"}
        setter: {q: ":FORM:ELEM {}"}
        specs: {type: str}
      terminals:
        default: FRON
        getter: {q: ":ROUT:TERM?", r: "{}"}
        setter: {q: ":ROUT:TERM {}"}
        specs: {type: str, valid: [FRON, REAR]}
      four_wire:
        default: 0
        getter: {q: ":SYST:RSEN?", r: "{:d}"}
        setter: {q: ":SYST:RSEN {}"}
        specs: {type: int, valid: [0, 1]}
