"""Faults under real drivers on real protocols, judged by the devices' own logs."""
