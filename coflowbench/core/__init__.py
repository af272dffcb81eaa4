"""Instances, schedules with their checkers, first fit, generators, and the small tools that every folder uses."""
