"""When controls may be applied, and the doses that a plan applies."""
