"""Which terms and nuisance parameters the shots call for.

Fast scans propose candidates, score tests admit them and Wald tests drop them, in ever longer windows. The thresholds
share out a fixed chance of any false term among all the terms that could have been reported. Start at `driver.py`.
"""
