"""What the commands of the testbed share: options, reports and the monitor's screen."""
