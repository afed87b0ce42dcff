"""What Acodei should have written to QuickBooks, and which document is which."""
