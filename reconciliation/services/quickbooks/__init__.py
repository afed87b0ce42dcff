"""Reading QuickBooks Online. Nothing here writes to it."""
