"""What a ledger's numbers come to."""
