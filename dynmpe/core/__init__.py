"""The three protocols, the values they exchange, and the plugin registry."""
