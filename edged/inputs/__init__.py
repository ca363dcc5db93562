"""Readers for the files that people bring: catalogs and traces, in the spellings that real programs write."""
