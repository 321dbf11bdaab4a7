"""Regional events: their rarity, their extent and their attribution."""
