"""Results as stored data. Only this package knows an older format or pickle path."""
