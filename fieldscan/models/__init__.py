"""Field models, state space, Kalman filter, estimation and simulation."""
