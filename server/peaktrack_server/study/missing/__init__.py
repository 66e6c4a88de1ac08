"""Trials that give no value: is the place at fault, or the sensor?"""
