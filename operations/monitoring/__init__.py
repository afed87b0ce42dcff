"""Whether the installation is well: its counts, its heartbeats, and the alerts that come of them."""
