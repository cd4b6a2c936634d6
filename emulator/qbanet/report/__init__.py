"""report.html: one offline page, drawn from a run's events alone.

Python reads the log once and keeps a bounded part of it. The scripts in `assets` draw that.
"""
