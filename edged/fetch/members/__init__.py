"""One video of a batch on its way. Nothing here can tell whether it is watched."""
