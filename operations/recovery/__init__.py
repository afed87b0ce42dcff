"""Backing up, restoring, and catching up with what happened after the backup."""
