"""Small machines and operators that several optimizers share."""
