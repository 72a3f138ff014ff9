"""Tests for a trend, and of a model's fit."""
