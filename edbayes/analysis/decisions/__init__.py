"""From long stays to a decision: what it would take to reach a target, and what to do first."""
