"""What the history suggests. Nothing here writes; ``reports.services.insights`` stores what is found."""
