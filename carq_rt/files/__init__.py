"""Text, tables, figures and atomic writes. Nothing here is specific to radios."""
