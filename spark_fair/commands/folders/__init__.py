"""The work of the commands, from their input to a published output folder."""
