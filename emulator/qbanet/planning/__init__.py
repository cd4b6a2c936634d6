"""From a scenario to all that its nodes need: the plan, deadlines, key supply and secrets."""
