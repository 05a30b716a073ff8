# The static part of the simulated SENTIO prober, in pyvisa-sim's format.
# Moves are in instruments/simulated/probers.py. An error is the reply itself: there is no queue.
spec: "1.1"
devices:
  mpi-sentio:
    error: {}
    dialogues:
      - {q: "status:get_version", r: "0,0,Version: 25.2.0; Serial: SIMULATED"}
