"""The loop over steps: its step sizes and its derivatives."""
