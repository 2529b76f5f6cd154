"""The search for detector and associator settings that suit a network."""
