"""The command line: one thin module per command. All printing lives here."""
