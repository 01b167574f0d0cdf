"""What can be learnt from fitted models."""
