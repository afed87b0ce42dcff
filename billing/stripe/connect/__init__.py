"""Stripe Connect: a merchant's own account under the platform's, which is the default merchant's."""
