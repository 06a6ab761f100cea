"""The process that holds the radio, and the messages that the parent exchanges with it."""
