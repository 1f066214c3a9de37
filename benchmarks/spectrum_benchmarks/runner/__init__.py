"""Runs any benchmark's jobs on local processes or Ray, resumes them, and stores the results."""
