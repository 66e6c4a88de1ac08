"""Breaks servers under running clients, and checks what those saw against the store."""
