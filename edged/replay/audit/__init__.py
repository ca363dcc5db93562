"""Plays the provider: guesses the real video of each batch, and says how often the best way of guessing is right."""

from edged.replay.audit.attack import audit, audit_replay
from edged.replay.audit.report import Report

__all__ = ["Report", "audit", "audit_replay"]
