"""RSS, Atom, podcast and JSON feeds, and OPML lists of them."""
