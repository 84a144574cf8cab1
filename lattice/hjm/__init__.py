"""The paper's tree and the recombining lattice, with their calibration and simulation."""
