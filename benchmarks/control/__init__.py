"""The controller on the fuel cell and on textbook plants, beside PID loops and do-mpc."""
