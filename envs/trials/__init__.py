"""What lies between the engine and whatever compares policies: seeds, common jobs, ratios, verdicts and searches."""
