"""media.ccc.de, and other sites that run voctoweb. Its talks and their files are two lists, joined here."""
