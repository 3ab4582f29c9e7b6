"""From a battery design to its dispatch and its cost."""
