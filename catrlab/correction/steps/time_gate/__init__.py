"""The time gate: telling the wanted path from echoes and leakage by their delays."""
