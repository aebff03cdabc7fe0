"""The default classifier and regression: how each cluster's curves depart from the expected one."""
