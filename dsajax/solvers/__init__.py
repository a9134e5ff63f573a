"""The mean-field equations, solved on a grid."""
