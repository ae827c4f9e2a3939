"""Text, tables, figures and atomic writes. Nothing here knows of radios."""
