"""What a fit of lives or repairs answers, from its draws and its hazard."""
