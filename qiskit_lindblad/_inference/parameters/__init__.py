"""What a fit adjusts: the terms, and one block for each flaw of the apparatus."""
