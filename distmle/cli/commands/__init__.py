"""One module a command; ``program.COMMANDS`` lists them."""
