"""An edge's side of the cohort's rounds."""
