"""The parts of ppvf-plus, the default policy. docs/method.md explains the design."""
