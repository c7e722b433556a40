"""From files and catalog tables to a `Table`. `dispatch.open_table` is the way in."""
