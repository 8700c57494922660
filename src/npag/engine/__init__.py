"""Running a method on a problem: settings, the driver, stopping, monitoring and results."""
