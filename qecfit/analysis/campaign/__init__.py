"""Figures made of many decays."""
