"""From a Pyomo model to blocks: tags, reading, placement and the split."""
