"""From the config's sections, which name files and code, to the engine's strategy."""
