"""The screen of daily gauges against their neighbours: breaks, dead spells, shifted dates and wild values."""
