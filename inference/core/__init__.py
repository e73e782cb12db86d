"""What every fit shares: diagnostics, LOO, comparison and storage."""
