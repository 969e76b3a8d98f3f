"""The code of each step. `job.plan` declares the steps, and loads one when it is due."""
