"""Everything that talks to Stripe for accounts, plans and charges. It runs in workers, outside transactions."""
