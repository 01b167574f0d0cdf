"""scikit-learn estimators. Each checks its parameters and names a method for the engine."""
