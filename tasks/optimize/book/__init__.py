"""The account that scheduled runs keep: its stored state, revised history and the order list."""
