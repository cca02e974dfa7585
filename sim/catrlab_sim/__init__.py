"""The simulated range, its back ends and its wire emulators. Private."""
