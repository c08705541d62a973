"""Which terms and flaws the shots call for."""
