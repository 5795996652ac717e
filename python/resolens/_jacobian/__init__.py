"""Jacobians in all their forms, behind one interface."""
