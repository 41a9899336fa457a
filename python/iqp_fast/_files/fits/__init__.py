"""Fitting a model file to tables, and using the fit."""
