"""The PPVF paper's method and its baselines. docs/research/method.md lists the repairs that the text needed."""
