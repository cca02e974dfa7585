"""When two positions, frequencies or planes count as the same. Each value follows from its use; none is tuned."""

SAME_POSITION_MM = 0.02  # read-backs this close belong to one cut
REPEATED_POSITION_MM = 1e-3  # two cuts this close have no baseline between them, and make the weights singular
SAME_LOAD_POSITION_MM = 0.05  # a load is measured in a run of its own, so the stage's repeatability adds
SAME_TYPED_POSITION_MM = 0.1  # for telling a table's cuts apart before its units are known
SAME_PLACE_WAVELENGTHS = 0.1  # a co- and a cross-polar cut this close meet the same stray field

# Relative.
SAME_FREQUENCY = 1e-6  # files round frequencies to about this
SAME_LOAD_FREQUENCY = 1e-7  # leakage is subtracted with its phase, which a long cable turns quickly with frequency
SAME_REFERENCE_FREQUENCY = 1e-3  # a reference pattern is compared in magnitude alone

SAME_PLANE_DEG = 0.02  # roll angles this close belong to one plane
