"""Imperfect repair: Kijima's virtual age models."""
