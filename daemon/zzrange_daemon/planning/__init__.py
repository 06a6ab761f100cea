"""From the settings and a table to the plan of a cycle."""
