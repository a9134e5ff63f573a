"""How far estimates really scatter, given that cases infect each other and that counts are noisy."""
