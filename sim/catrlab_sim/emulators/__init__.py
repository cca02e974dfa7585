"""Stateful stand-ins that speak each instrument's protocol. They share no table with the drivers."""
