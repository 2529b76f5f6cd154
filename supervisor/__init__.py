"""rtexec: starts the tasks of a run folder and keeps them running."""
