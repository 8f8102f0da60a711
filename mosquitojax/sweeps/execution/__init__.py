"""From a function and a design to compiled blocks of members."""
