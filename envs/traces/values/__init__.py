"""From the text of cells to numbers: units, durations, dates and zones, and then each job's amounts and arrival."""
