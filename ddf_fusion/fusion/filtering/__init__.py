"""One robot's filter, which knows no neighbours."""
