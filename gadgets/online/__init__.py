"""What the gadget, the listener and the server share: a connection, what it asks for, and its replies."""
