"""The financial records as open files in storage, which outlive both Stripe's memory and Meterbook."""
