"""Ordinary differential equations for many replicas. The equations are data, so a new model compiles nothing."""
