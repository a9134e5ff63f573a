"""Joint fits: separate outbreaks that share some slots, at a cost that is linear in their number."""
