"""Plans, accounts and charges from files."""
