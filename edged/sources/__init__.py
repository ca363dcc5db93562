"""Catalogs, sites and feeds: which videos exist, and how popular they are."""
