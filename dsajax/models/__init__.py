"""Laws, models, their parameter slots and the quantities derived from them."""
