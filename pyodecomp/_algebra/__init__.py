"""Models as plain arrays and tapes: what every layer above Pyomo works on."""
