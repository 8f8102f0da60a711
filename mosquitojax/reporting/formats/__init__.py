"""The format of saved files, and how older ones are brought up to date."""
