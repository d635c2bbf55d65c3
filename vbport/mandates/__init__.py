"""What is allowed and what it costs: limits, transaction costs and views, and their arrays."""
