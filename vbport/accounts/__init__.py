"""From weights to orders in whole shares."""
