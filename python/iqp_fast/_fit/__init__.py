"""One objective from many decisions."""
