"""Text, tables, numbers, dates and names, in the spellings that real programs write."""
