"""The connected analyser and axes: building, checking, moving and stopping them."""
