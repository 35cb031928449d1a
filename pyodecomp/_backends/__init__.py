"""How one block is solved."""
