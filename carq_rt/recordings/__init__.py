"""From a file or a table to a series of SNRs."""
