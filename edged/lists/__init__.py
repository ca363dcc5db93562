"""The household's lists: Watch later, the followed and the hidden channels, and the home's history."""
