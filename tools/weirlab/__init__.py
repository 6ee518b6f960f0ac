"""A client, a gateway and an origin in network namespaces, for the demo, the tests and the benchmarks."""
