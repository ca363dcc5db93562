"""The coordinator's side of the cohort's rounds."""
