"""The factored projection model that macro and micro share."""
