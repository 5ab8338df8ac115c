"""Everything that is declared, gathered: the measures, every table and column, and the checked spec."""
