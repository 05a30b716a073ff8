"""The web service: a queue of runs for one bench, its API, and the dashboard."""
