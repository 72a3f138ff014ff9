"""From columns to their roles, and to the arguments of `event_table`."""
