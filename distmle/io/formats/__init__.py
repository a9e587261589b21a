"""One module a format or tool."""
