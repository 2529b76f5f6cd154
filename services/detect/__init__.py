"""The STA/LTA detector."""
