"""Text tables whose columns are separated by commas, semicolons, tabs, bars or spaces."""
