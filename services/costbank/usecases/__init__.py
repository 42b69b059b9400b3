"""What costbank does. Every door calls these, and none of them knows a door."""
