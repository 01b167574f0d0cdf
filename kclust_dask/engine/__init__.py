"""Everything that methods share: reading, sampling, passes, stopping and labelling."""
