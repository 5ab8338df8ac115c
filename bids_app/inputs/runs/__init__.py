"""Reading one run, with its confounds, events and time axis."""
