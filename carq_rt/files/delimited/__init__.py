"""Tables in text that commas, semicolons, tabs, bars or spaces divide."""
