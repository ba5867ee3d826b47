"""Territories within a mask, and the cheapest way across a gap."""
