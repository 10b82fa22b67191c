"""The capture plant at sea: scenarios, its models and controllers, the closed loop, accounts."""
