"""The entry points that put panel, plugins, engine and result together."""
