# The static part of the simulated Velox prober, in pyvisa-sim's format.
# Moves are in instruments/simulated/probers.py. An error is the reply itself: there is no queue.
spec: "1.1"
devices:
  formfactor-velox:
    error: {}
    dialogues:
      - {q: "*IDN?", r: "FormFactor,Velox,SIMULATED,3.4.3"}
      - {q: ReportSoftwareVersion, r: "0: 3.4.3"}
