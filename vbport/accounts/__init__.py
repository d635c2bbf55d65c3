"""Accounts in shares and cash, and the orders that take them to target weights."""
