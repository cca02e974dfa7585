"""Far-field files of simulators and near-field systems."""
