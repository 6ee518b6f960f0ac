"""A client, an origin and a name server that do exactly what a scenario tells them, over real sockets."""
