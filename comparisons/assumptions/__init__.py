"""What each of the IPM's assumptions costs."""
