"""How formulas and the engine's own code become machine code. No biology lives here."""
