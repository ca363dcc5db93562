"""The PPVF paper's method and its baselines. docs/method.md lists the repairs that the text needed."""
