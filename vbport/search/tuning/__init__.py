"""Risk-aware tuning: settings that perform well and steadily, rather than the luckiest run."""
