"""Checks and corrections of predictive models, and tests of their residuals."""
