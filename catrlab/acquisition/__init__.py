"""The plan, the one sequencer that carries it out, and its events. Private."""
