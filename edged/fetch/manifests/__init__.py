"""Rewrites manifests so that every URI points back at the edge, and outlines the files that they name."""
