# The static part of the simulated ENA, in pyvisa-sim's format.
# Sweeps, traces and segments are in instruments/simulated/scpi_analysers.py.
spec: "1.1"
devices:
  keysight-ena:
    error:
      error_queue:
        - {q: "SYST:ERR?", default: '+0,"No error"', command_error: '-113,"Undefined header"'}
    dialogues:
      - {q: "*IDN?", r: "Agilent Technologies,E5071C,SIMULATED,B.13.10"}
      - {q: "SENS1:CORR:TYPE1?", r: "SOLT2,1,2,0,0"}
      - {q: "SENS1:CORR:TYPE2?", r: "SOLT2,1,2,0,0"}
      - {q: "SENS1:CORR:TYPE3?", r: "SOLT2,1,2,0,0"}
      - {q: "SENS1:CORR:TYPE4?", r: "SOLT2,1,2,0,0"}
    properties:
      start:
        default: 0.2e9
        getter: {q: "SENS1:FREQ:STAR?", r: "{:+.11E}"}
        setter: {q: "SENS1:FREQ:STAR {}"}
        specs: {type: float, min: 300e3, max: 20e9}
      stop:
        default: 20e9
        getter: {q: "SENS1:FREQ:STOP?", r: "{:+.11E}"}
        setter: {q: "SENS1:FREQ:STOP {}"}
        specs: {type: float, min: 300e3, max: 20e9}
      points:
        default: 201
        getter: {q: "SENS1:SWE:POIN?", r: "{:+d}"}
        setter: {q: "SENS1:SWE:POIN {}"}
        specs: {type: int, min: 2, max: 20001}
      power:
        default: -20
        getter: {q: "SOUR1:POW?", r: "{:+.11E}"}
        setter: {q: "SOUR1:POW {}"}
        specs: {type: float, min: -85, max: 10}
      if_bandwidth:
        default: 3000
        getter: {q: "SENS1:BAND?", r: "{:+.11E}"}
        setter: {q: "SENS1:BAND {}"}
        specs: {type: float, min: 1, max: 1.5e6}
      averaging:
        default: 0
        getter: {q: "SENS1:AVER:STAT?", r: "{:d}"}
        setter: {q: "SENS1:AVER:STAT {}"}
        specs: {type: int, valid: [0, 1]}
      averages:
        default: 16
        getter: {q: "SENS1:AVER:COUN?", r: "{:+d}"}
        setter: {q: "SENS1:AVER:COUN {}"}
        specs: {type: int, min: 1, max: 999}
      correction:
        default: 1
        getter: {q: "SENS1:CORR:STAT?", r: "{:d}"}
        setter: {q: "SENS1:CORR:STAT {}"}
        specs: {type: int, valid: [0, 1]}
      format:
        default: ASC
        getter: {q: "FORM:DATA?", r: "{}"}
        setter: {q: "FORM:DATA {}"}
        specs: {type: str, valid: [ASC, REAL, REAL32]}
      byte_order:
        default: NORM
        getter: {q: "FORM:BORD?", r: "{}"}
        setter: {q: "FORM:BORD {}"}
        specs: {type: str, valid: [NORM, SWAP]}
      trigger:
        default: INT
        getter: {q: "TRIG:SOUR?", r: "{}"}
        setter: {q: "TRIG:SOUR {}"}
        specs: {type: str, valid: [INT, MAN, EXT, BUS]}
      continuous:
        default: 1
        getter: {q: "INIT1:CONT?", r: "{:d}"}
        setter: {q: "INIT1:CONT {}"}
        specs: {type: int, valid: [0, 1]}
