"""The parts of ppvf-plus, the default policy. docs/research/method.md explains the design."""
