# The static part of the simulated B2902A. Commands arrive without their channel, and ON and OFF as 1 and 0.
# The rest is in instruments/simulated/keysight_b2900.py. Each channel has its own copy of the properties.
spec: "1.1"
devices:
  keysight-b2900:
    error:
      error_queue:
        - q: ":SYST:ERR?"
          default: '+0,"No error"'
          command_error: '-113,"Undefined header"'
          out_of_range: '-222,"Data out of range"'
    dialogues:
      - {q: "*IDN?", r: "Keysight Technologies,B2902A,SIMULATED,3.4.2011.5100"}
      # Modes of which only one is simulated.
      - {q: ":ABOR"}
      - {q: ":OUTP:OFF:MODE NORM"}
      - {q: ":SOUR:FUNC:SHAP DC"}
      - {q: ":SOUR:VOLT:MODE FIX"}
      - {q: ":SOUR:VOLT:RANG:AUTO 0"}
      - {q: ":SENS:CURR:RANG:AUTO 1"}
      - {q: ":FORM:DATA ASC"}
    properties:
      lowest_current_range:
        default: 1.0e-6
        getter: {q: ":SENS:CURR:RANG:AUTO:LLIM?", r: "{}"}
        setter: {q: ":SENS:CURR:RANG:AUTO:LLIM {}"}
        specs: {type: float, min: 1.0e-7, max: 3}
      level:
        default: 0
        getter: {q: ":SOUR:VOLT?", r: "{:+.6E}"}
        setter: {q: ":SOUR:VOLT {}"}
        specs: {type: float, min: -210, max: 210}
      output:
        default: 0
        getter: {q: ":OUTP?", r: "{}"}
        setter: {q: ":OUTP {}"}
        specs: {type: int, valid: [0, 1]}
      auto_on:
        default: 1
        getter: {q: ":OUTP:ON:AUTO?", r: "{}"}
        setter: {q: ":OUTP:ON:AUTO {}"}
        specs: {type: int, valid: [0, 1]}
      protection:
        default: 0
        getter: {q: ":OUTP:PROT?", r: "{}"}
        setter: {q: ":OUTP:PROT {}"}
        specs: {type: int, valid: [0, 1]}
      function:
        default: VOLT
        getter: {q: ":SOUR:FUNC:MODE?", r: "{}"}
        setter: {q: ":SOUR:FUNC:MODE {}"}
        specs: {type: str, valid: [VOLT, CURR]}
      range:
        default: 20
        getter: {q: ":SOUR:VOLT:RANG?", r: "{:+.6E}"}
        setter: {q: ":SOUR:VOLT:RANG {}"}
        specs: {type: float, min: 0, max: 210}
      compliance:
        default: 1e-4
        getter: {q: ":SENS:CURR:PROT?", r: "{:+.6E}"}
        setter: {q: ":SENS:CURR:PROT {}"}
        specs: {type: float, min: 1e-8, max: 3.03}
      nplc:
        default: 0.1
        getter: {q: ":SENS:CURR:NPLC?", r: "{:+.6E}"}
        setter: {q: ":SENS:CURR:NPLC {}"}
        specs: {type: float, min: 0.0004, max: 100}
      four_wire:
        default: 0
        getter: {q: ":SENS:REM?", r: "{}"}
        setter: {q: ":SENS:REM {}"}
        specs: {type: int, valid: [0, 1]}
      elements:
        default: VOLT,CURR,RES,TIME,STAT,SOUR
        getter: {q: ":FORM:ELEM:SENS?", r: "{}"}
        setter: {q: ":FORM:ELEM:SENS {}"}
        specs: {type: str}
      auto_off:
        default: 0
        getter: {q: ":OUTP:OFF:AUTO?", r: "{}"}
        setter: {q: ":OUTP:OFF:AUTO {}"}
        specs: {type: int, valid: [0, 1]}
      functions:
        default: '"VOLT","CURR"'
        getter: {q: ":SENS:FUNC?", r: "{}"}
        setter: {q: ":SENS:FUNC {}"}
        specs: {type: str}
