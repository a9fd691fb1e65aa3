"""A problem's formulas as linear rows over simple terms, from which a search derives bounds and cuts."""
