"""`edged compare`: many replays of one trace, and their results as a table, as JSON and as a page."""
