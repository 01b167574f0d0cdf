"""scikit-learn estimators. Each checks its parameters and names a method; the engine does the rest."""
